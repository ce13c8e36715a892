import type { Clock } from "../core/clock.js";

const FAILURES_TO_OPEN = 5;
const PROBE_EVERY_MS = 1000;

/** Spares a source that is down, and those who would wait for it. While open, it lets one probe through at a time. */
export class Breaker {
  #failuresInRow = 0;
  #nextProbeMs = 0;
  #isProbing = false;

  constructor(private readonly clock: Pick<Clock, "now">) {}

  get isOpen(): boolean {
    return this.#failuresInRow >= FAILURES_TO_OPEN;
  }

  /** Whether nobody has asked for so long that the source may have been back for any time. */
  get isOutdated(): boolean {
    return this.clock.now() >= this.#nextProbeMs + PROBE_EVERY_MS;
  }

  /** Whether a request may go while the breaker is open. If so, `endProbe` must be called at its end. */
  admitProbe(): boolean {
    if (this.#isProbing || this.clock.now() < this.#nextProbeMs) return false;
    this.#isProbing = true;
    return true;
  }

  endProbe(): void {
    this.#isProbing = false;
  }

  onSuccess(): void {
    this.#failuresInRow = 0;
  }

  onFailure(): void {
    this.#failuresInRow++;
    this.#nextProbeMs = this.clock.now() + PROBE_EVERY_MS;
  }
}
