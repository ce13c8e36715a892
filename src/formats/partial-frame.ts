import { isSpace } from "../base/bytes.js";
import { EXCERPT_BYTES } from "../base/memory-budget.js";
import { concat } from "../base/pool.js";

/** The start of a frame whose end is yet to come. Past the limit it keeps only enough to be rejected as too long. */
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

  /** Whether it is too long, whatever follows. Its end may never come, so it is to be rejected now. */
  get isOverlong(): boolean {
    return this.#length > this.#keptBytes + 1;
  }

  add(piece: Buffer): void {
    const room = Math.max(0, this.#keptBytes - this.#length);
    this.#keep(piece.subarray(0, room));
    // Of what does not fit, one byte of white space and one of anything else stand for all.
    const rest = piece.subarray(room);
    if (this.#length === this.#keptBytes) this.#keep(rest.subarray(0, 1));
    if (this.#length === this.#keptBytes + 1) {
      const solid = rest.findIndex((byte) => !isSpace(byte));
      if (solid >= 0) this.#keep(rest.subarray(solid, solid + 1));
    }
  }

  /** A copy of all that was added, followed by `rest`. Afterwards it is empty. */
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
