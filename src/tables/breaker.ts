import type { Clock } from "../base/clock.js";

const FAILURES_TO_OPEN = 5;
const TRIAL_EVERY_MS = 1000;

/** Spares a source that is down, and those who would wait for it. While open, it lets one trial request through at a time. */
export class Breaker {
  #failuresInRow = 0;
  #nextTrialMs = 0;
  #isOnTrial = false;

  constructor(private readonly clock: Pick<Clock, "now">) {}

  get isOpen(): boolean {
    return this.#failuresInRow >= FAILURES_TO_OPEN;
  }

  /** Whether nobody has asked for so long that the source may have been back for any time. */
  get isOutdated(): boolean {
    return this.clock.now() >= this.#nextTrialMs + TRIAL_EVERY_MS;
  }

  /** Whether a request may go while the breaker is open. If so, `endTrial` must be called at its end. */
  admitTrial(): boolean {
    if (this.#isOnTrial || this.clock.now() < this.#nextTrialMs) return false;
    this.#isOnTrial = true;
    return true;
  }

  endTrial(): void {
    this.#isOnTrial = false;
  }

  onSuccess(): void {
    this.#failuresInRow = 0;
  }

  onFailure(): void {
    this.#failuresInRow++;
    this.#nextTrialMs = this.clock.now() + TRIAL_EVERY_MS;
  }
}
