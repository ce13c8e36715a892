/** An attempt at the fast path that handles fewer bytes than this costs more than it saves. */
const MIN_USEFUL_BYTES = 512;
const MAX_BACKOFF = 255;

/** Decides when to attempt the kernel's fast path: always while it pays off, and otherwise with growing backoff. */
export class FastPathGate {
  #backoff = 0;
  #recordsToSkip = 0;

  /** Returns whether to attempt the fast path. Call it once for each record that would take the general path. */
  shouldAttempt(): boolean {
    return this.#recordsToSkip-- <= 0;
  }

  recordAttempt(doneBytes: number): void {
    this.#backoff = doneBytes >= MIN_USEFUL_BYTES ? 0 : Math.min(this.#backoff * 2 + 1, MAX_BACKOFF);
    this.#recordsToSkip = this.#backoff >> 2;
  }
}
