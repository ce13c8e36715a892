import type { Clock } from "../base/clock.js";

const FAILURES_TO_OPEN = 5;
const HALF_OPEN_EVERY_MS = 1000;

/** Fails requests fast while a source is down. While open, the breaker admits one half-open request at a time. */
export class CircuitBreaker {
  #consecutiveFailures = 0;
  #halfOpenAtMs = 0;
  #isHalfOpen = false;

  constructor(private readonly clock: Pick<Clock, "now">) {}

  get isOpen(): boolean {
    return this.#consecutiveFailures >= FAILURES_TO_OPEN;
  }

  /** Whether the last failure is so old that the source may have recovered long ago. */
  get isLastFailureOld(): boolean {
    return this.clock.now() >= this.#halfOpenAtMs + HALF_OPEN_EVERY_MS;
  }

  /** Returns whether a request may pass the open breaker. If so, call `endHalfOpenRequest` when it settles. */
  admitHalfOpenRequest(): boolean {
    if (this.#isHalfOpen || this.clock.now() < this.#halfOpenAtMs) return false;
    this.#isHalfOpen = true;
    return true;
  }

  endHalfOpenRequest(): void {
    this.#isHalfOpen = false;
  }

  onSuccess(): void {
    this.#consecutiveFailures = 0;
  }

  onFailure(): void {
    this.#consecutiveFailures++;
    this.#halfOpenAtMs = this.clock.now() + HALF_OPEN_EVERY_MS;
  }
}
