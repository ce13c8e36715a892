import { isSpace } from "../base/bytes.js";
import { EXCERPT_BYTES } from "../base/memory-budget.js";
import { concat } from "../base/pool.js";

/** Buffers an incomplete frame. Past the size limit, it keeps only enough for the frame to be rejected. */
export class PartialFrame {
  #pieces: Buffer[] = [];
  #length = 0;
  readonly #keptBytes: number;

  constructor(maxBytes: number) {
    this.#keptBytes = Math.max(maxBytes, EXCERPT_BYTES);
  }

  get isEmpty(): boolean {
    return this.#length === 0;
  }

  /** Whether the frame is too long whatever follows. Its end may never arrive, so it must be rejected now. */
  get isTooLong(): boolean {
    return this.#length > this.#keptBytes + 1;
  }

  add(piece: Buffer): void {
    const freeBytes = Math.max(0, this.#keptBytes - this.#length);
    this.#keep(piece.subarray(0, freeBytes));
    // Past the limit, keep just the first byte and one byte that is not white space. They prove the frame too long.
    const rest = piece.subarray(freeBytes);
    if (this.#length === this.#keptBytes) this.#keep(rest.subarray(0, 1));
    if (this.#length === this.#keptBytes + 1) {
      const nonSpaceAt = rest.findIndex((byte) => !isSpace(byte));
      if (nonSpaceAt >= 0) this.#keep(rest.subarray(nonSpaceAt, nonSpaceAt + 1));
    }
  }

  /** Returns a copy of everything that was added, followed by `rest`, and empties the buffer. */
  take(rest: Buffer): Buffer {
    const whole = concat([...this.#pieces, rest]);
    this.#pieces = [];
    this.#length = 0;
    return whole;
  }

  #keep(piece: Buffer): void {
    if (piece.length > 0) this.#pieces.push(Buffer.from(piece));
    this.#length += piece.length;
  }
}
