/** A try that gets no further than this costs more than it saves. */
const LEAST_BYTES = 512;
const MOST_PASSES = 255;

/** Says when to try the kernel's way with usual records: always while that pays, and else ever more seldom. */
export class FastPathGate {
  #passes = 0;
  #left = 0;

  /** Asked once for each record that would go the general way. */
  isDue(): boolean {
    return this.#left-- <= 0;
  }

  note(doneBytes: number): void {
    this.#passes = doneBytes >= LEAST_BYTES ? 0 : Math.min(this.#passes * 2 + 1, MOST_PASSES);
    this.#left = this.#passes >> 2;
  }
}
