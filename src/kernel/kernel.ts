import { readFileSync } from "node:fs";
import { SidejoinError } from "../core/errors.js";
import { packageFile } from "../core/package.js";
import { borrow, borrowWords } from "../core/pool.js";

type Exported<Name extends string> = Record<Name, (...words: number[]) => number>;

/** The functions of assembly/index.ts. Their parameters are addresses and counts, documented there. */
type Exports = Exported<"scan" | "splitLines" | "splitArrays" | "splitList" | "splice" | "compact"> &
  Exported<"append" | "fill" | "find" | "measure" | "gather">;

const PAGE_BYTES = 65_536;
/** A 32-bit memory, less a page so that no end offset wraps around to 0. */
export const MAX_MEMORY_BYTES = 2 ** 32 - PAGE_BYTES;
/** Address 0 stands for "none", and the kernel's own data follows it. */
export const FIRST_ADDRESS = 4096;
/** The kernel's loads and stores run up to this far past a region's end. */
const SLACK_BYTES = 144;

let compiled: WebAssembly.Module | undefined;

/** An instance of the kernel with a memory of its own, handed out from the bottom up. */
export class Kernel {
  readonly call: Exports;
  /** Views of the memory. `allocate` may replace them, so read them after it. */
  bytes: Buffer;
  words: Uint32Array;
  floats: Float64Array;
  /** The first free address. Lowering it frees all that lies above. */
  top = FIRST_ADDRESS;
  readonly #memory = new WebAssembly.Memory({ initial: 1 });

  constructor() {
    compiled ??= new WebAssembly.Module(readFileSync(packageFile("dist/kernel/kernel.wasm")));
    this.call = new WebAssembly.Instance(compiled, { env: { memory: this.#memory } }).exports as Exports;
    this.bytes = Buffer.from(this.#memory.buffer);
    this.words = new Uint32Array(this.#memory.buffer);
    this.floats = new Float64Array(this.#memory.buffer);
  }

  /** The address of an aligned region, which holds whatever was there before. */
  allocate(sizeBytes: number): number {
    const address = Math.ceil(this.top / 16) * 16;
    this.extend(address + sizeBytes + SLACK_BYTES);
    return address;
  }

  /** Raises `top`, growing the memory if need be. */
  extend(top: number): void {
    const neededBytes = top + SLACK_BYTES;
    if (neededBytes > MAX_MEMORY_BYTES) throw new SidejoinError("The data does not fit a WebAssembly memory's 4GB.");
    this.top = top;
    if (neededBytes <= this.bytes.length) return;
    // Growing is slow, and pages cost nothing until they are touched, so take more than is needed.
    const sizeBytes = Math.min(Math.max(neededBytes, this.bytes.length * 1.5), MAX_MEMORY_BYTES);
    this.#memory.grow(Math.ceil((sizeBytes - this.bytes.length) / PAGE_BYTES));
    this.bytes = Buffer.from(this.#memory.buffer);
    this.words = new Uint32Array(this.#memory.buffer);
    this.floats = new Float64Array(this.#memory.buffer);
  }

  putBytes(bytes: Uint8Array): number {
    const address = this.allocate(bytes.length);
    this.bytes.set(bytes, address);
    return address;
  }

  putWords(words: Uint32Array): number {
    const address = this.allocate(words.length * 4);
    this.words.set(words, address / 4);
    return address;
  }

  /** A copy, which the caller owns. */
  takeBytes(address: number, length: number): Buffer {
    const copy = borrow(length);
    copy.set(this.bytes.subarray(address, address + length));
    return copy;
  }

  takeWords(address: number, length: number): Uint32Array {
    const copy = borrowWords(length);
    copy.set(this.words.subarray(address / 4, address / 4 + length));
    return copy;
  }
}

/** A memory never shrinks, so one that a rare huge batch has swollen past this is dropped. */
const MAX_SCRATCH_BYTES = 2 ** 27;

let scratch: Kernel | undefined;

/**
 * The thread's working kernel, emptied. Each call copies its bytes in and its results out, which costs little while
 * they are in the processor's cache, and in return no batch holds kernel memory that it would have to free.
 */
export function emptyScratch(): Kernel {
  if (scratch === undefined || scratch.bytes.length > MAX_SCRATCH_BYTES) scratch = new Kernel();
  scratch.top = FIRST_ADDRESS;
  return scratch;
}
