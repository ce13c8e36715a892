import { NO_BYTES } from "../base/bytes.js";
import type { Kernel } from "./kernel.js";
import { scratchFor, TEXT } from "./scratch.js";

/** Splicers never run concurrently, so they share one list of pieces. */
let pieces = new Uint32Array(1 << 14);

/** Lists pieces of some buffers, then copies them all in one call to the kernel. Do not await while using it. */
export class Splicer {
  /** The bytes listed so far. */
  length = 0;
  /** The words of the list that are in use, two for each piece. */
  #words = 0;
  readonly #sources: Uint8Array[] = [];
  #sourceBytes = 0;

  /** Returns what to add to an offset in `bytes` to get the offset that `copy` takes. */
  addSource(bytes: Uint8Array): number {
    // Several columns often lie in one buffer.
    for (let i = 0, base = 0; i < this.#sources.length; base += this.#sources[i++]!.length)
      if (this.#sources[i] === bytes) return base;
    this.#sources.push(bytes);
    this.#sourceBytes += bytes.length;
    return this.#sourceBytes - bytes.length;
  }

  copy(start: number, end: number): void {
    if (this.#words === pieces.length) {
      const larger = new Uint32Array(pieces.length * 2);
      larger.set(pieces);
      pieces = larger;
    }
    pieces[this.#words++] = start;
    pieces[this.#words++] = end;
    this.length += end - start;
  }

  /** Forgets the latest pieces, back to when `length` had this value. */
  truncate(length: number): void {
    while (this.length > length) this.length -= pieces[--this.#words]! - pieces[--this.#words]!;
  }

  /** Returns the scratch kernel, with the sources copied in one after another from `TEXT` on. */
  placeSources(): Kernel {
    const sources = this.#sources;
    const kernel = scratchFor(sources[0] ?? NO_BYTES);
    kernel.top = TEXT;
    kernel.allocate(this.#sourceBytes);
    for (let i = 1, address = TEXT; i < sources.length; i++) {
      address += sources[i - 1]!.length;
      kernel.bytes.set(sources[i]!, address);
    }
    return kernel;
  }

  finish(): Buffer {
    const kernel = this.placeSources();
    const spans = kernel.putWords(pieces.subarray(0, this.#words));
    const out = kernel.allocate(this.length);
    kernel.call.splice(TEXT, spans, this.#words / 2, out);
    return kernel.takeBytes(out, this.length);
  }
}
