import type { Clock } from "../../base/clock.js";
import { Wakeup } from "../../base/wakeup.js";

const QUIET_MS = 100;
const MAX_WAIT_MS = 1000;

/**
 * Brings the clients of a draining server to a standstill, so that it can close without resetting any. Closing a socket
 * resets the clients in its listen backlog, and those that have just sent a request on an idle connection. A client
 * that is kept waiting for its answer is in neither place, so answers are held until no client has stirred for a while.
 */
export class Quiescer {
  /** Set while answers are held, and resolves at `release`. */
  held: Promise<void> | undefined;
  readonly #released = new Wakeup();
  #lastActivityMs = -Infinity;

  constructor(private readonly clock: Clock) {}

  /** Call this for each connection and each request. */
  readonly onActivity = (): void => {
    this.#lastActivityMs = this.clock.now();
  };

  async quiesce(): Promise<void> {
    const { clock } = this;
    this.held = this.#released.sleep();
    const endMs = clock.now() + MAX_WAIT_MS;
    const computeWaitMs = (): number => Math.min(this.#lastActivityMs + QUIET_MS, endMs) - clock.now();
    while (computeWaitMs() > 0) await new Promise<void>((resolve) => clock.after(computeWaitMs(), resolve));
  }

  release(): void {
    this.held = undefined;
    this.#released.wake();
  }
}
