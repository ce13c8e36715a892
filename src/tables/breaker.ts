import type { Clock } from "../base/clock.js";

const FAILURES_TO_OPEN = 5;
const HALF_OPEN_EVERY_MS = 1000;

/** Spares a source that is down, and those who would wait for it. While open, it lets one trial request through at a time. */
export class CircuitBreaker {
  #failuresInRow = 0;
  #halfOpenAtMs = 0;
  #isHalfOpen = false;

  constructor(private readonly clock: Pick<Clock, "now">) {}

  get isOpen(): boolean {
    return this.#failuresInRow >= FAILURES_TO_OPEN;
  }

  /** Whether nobody has asked for so long that the source may have been back for any time. */
  get isOutdated(): boolean {
    return this.clock.now() >= this.#halfOpenAtMs + HALF_OPEN_EVERY_MS;
  }

  /** Whether a request may go while the breaker is open. If so, `endHalfOpenRequest` must be called at its end. */
  admitHalfOpenRequest(): boolean {
    if (this.#isHalfOpen || this.clock.now() < this.#halfOpenAtMs) return false;
    this.#isHalfOpen = true;
    return true;
  }

  endHalfOpenRequest(): void {
    this.#isHalfOpen = false;
  }

  onSuccess(): void {
    this.#failuresInRow = 0;
  }

  onFailure(): void {
    this.#failuresInRow++;
    this.#halfOpenAtMs = this.clock.now() + HALF_OPEN_EVERY_MS;
  }
}
