import { SidejoinError } from "../base/errors.js";
import { borrow, borrowWords } from "../base/pool.js";
import { readKernelBinary } from "./binaries.js";

type TextFunction = "scan" | "splitLines" | "splitArrays" | "splitList" | "copyKeys" | "readCsv" | "writeCsv";
type EditFunction = "splice" | "compact" | "measureMembers" | "appendMembers";
type IndexFunction = "search" | "append" | "scatter" | "fill" | "find" | "measure" | "gather";

/** The functions of assembly/index.ts. Their parameters are addresses and counts, documented there. */
type KernelExports = Record<TextFunction | EditFunction | IndexFunction, (...words: number[]) => number>;

const PAGE_BYTES = 65_536;
/** A 32-bit memory, less a page so that no end offset wraps around to 0. */
export const MAX_MEMORY_BYTES = 2 ** 32 - PAGE_BYTES;
/** Address 0 stands for "none", and the kernel's own data follows it. */
export const FIRST_ADDRESS = 8192;
/** The kernel's loads and stores run up to this far past a region's end. */
export const SLACK_BYTES = 144;
/** A memory grows by this factor, since V8 collects garbage each time that an unshared memory grows. */
const GROWTH = 4;

const compiled = new Map<string, WebAssembly.Module>();

/** An instance of the kernel, with a bump allocator over its memory. */
export class Kernel {
  readonly call: KernelExports;
  /** Views of the memory. `allocate` may replace them, so read them after it. */
  bytes!: Buffer;
  words!: Uint32Array;
  floats!: Float64Array;
  /** The first free address. Lowering it frees all that lies above. */
  top = FIRST_ADDRESS;

  /** Creates a kernel whose memory can be sent to other threads. Only the hash index may be used concurrently. */
  static shared(): Kernel {
    return new Kernel(new WebAssembly.Memory({ initial: 1, maximum: 2 ** 32 / PAGE_BYTES, shared: true }));
  }

  constructor(readonly memory = new WebAssembly.Memory({ initial: 1 })) {
    const kind = memory.buffer instanceof SharedArrayBuffer ? "shared" : "own";
    if (!compiled.has(kind)) compiled.set(kind, new WebAssembly.Module(readKernelBinary(kind)));
    this.call = new WebAssembly.Instance(compiled.get(kind)!, { env: { memory } }).exports as KernelExports;
    this.#refreshViews();
  }

  /** Returns the address of an aligned region. The region is not cleared. */
  allocate(sizeBytes: number): number {
    const address = Math.ceil(this.top / 16) * 16;
    this.extend(address + sizeBytes + SLACK_BYTES);
    return address;
  }

  /** Raises `top`, growing the memory if need be. */
  extend(top: number): void {
    const neededBytes = top + SLACK_BYTES;
    if (neededBytes > MAX_MEMORY_BYTES) throw createKernelFullError();
    this.top = top;
    if (neededBytes <= this.bytes.length) return;
    // Another thread may have grown the memory.
    const currentBytes = this.memory.grow(0) * PAGE_BYTES;
    // Growing is slow, and pages cost nothing until they are touched, so take more than is needed.
    const grownBytes = Math.min(currentBytes * GROWTH, currentBytes + 2 ** 29);
    const sizeBytes = Math.min(Math.max(neededBytes, grownBytes), MAX_MEMORY_BYTES);
    if (neededBytes > currentBytes) this.memory.grow(Math.ceil((sizeBytes - currentBytes) / PAGE_BYTES));
    this.#refreshViews();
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

  /** Returns a copy of a region in a pooled buffer, which the caller owns. */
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

  #refreshViews(): void {
    const { buffer } = this.memory;
    this.bytes = Buffer.from(buffer);
    this.words = new Uint32Array(buffer);
    this.floats = new Float64Array(buffer);
  }
}

export function createKernelFullError(): SidejoinError {
  return new SidejoinError("The data does not fit a WebAssembly memory's 4GB.");
}
