// Decides when a preloaded table is reloaded.
import { type BackoffPolicy, computeBackoffMs } from "../../base/retry/backoff.js";
import type { RuntimeContext } from "../../base/runtime-context.js";

export interface ReloadPolicy {
  /** In milliseconds, from the end of one load to the start of the next. */
  readonly every?: number | undefined;
  /** In milliseconds since midnight, in UTC. */
  readonly at?: readonly number[] | undefined;
  readonly maxShrink: number;
}

const DAY_MS = 86_400_000;
/** So that replicas do not all reload at once, `every` is cut by up to `share`, and `at` is delayed up to `atMs`. */
const JITTER = { share: 0.1, atMs: 10_000 };
const BACKOFF: BackoffPolicy = { firstMs: 5000, maxMs: 60_000, jitter: [1, 1 - JITTER.share] };

export class ReloadSchedule {
  #consecutiveFailures = 0;
  #cancel = (): void => {};

  constructor(
    private readonly policy: ReloadPolicy | undefined,
    private readonly runtime: Pick<RuntimeContext, "clock" | "random">,
  ) {}

  /** Schedules the next load, after one has ended. The timer does not keep the process alive. */
  next(hasFailed: boolean, load: () => void): void {
    const { clock, random } = this.runtime;
    const nowMs = clock.wallTime();
    const jitter = random();
    this.#consecutiveFailures = hasFailed ? this.#consecutiveFailures + 1 : 0;
    const retryMs = hasFailed ? computeBackoffMs(BACKOFF, this.#consecutiveFailures - 1, jitter) : Infinity;
    const waitMs = Math.min(retryMs, this.computeDueMs(nowMs, jitter) - nowMs);
    this.stop();
    if (waitMs < Infinity) this.#cancel = clock.after(waitMs, load, { isBackground: true });
  }

  /** Returns when the load that follows one at `lastMs` is due, or Infinity. `jitter` is from 0 to 1. */
  computeDueMs(lastMs: number, jitter = 0): number {
    const { every = Infinity, at = [] } = this.policy ?? {};
    const daily = at.map((timeMs) => (Math.floor((lastMs - timeMs) / DAY_MS) + 1) * DAY_MS + timeMs);
    return Math.min(lastMs + every * (1 - JITTER.share * jitter), Math.min(...daily) + JITTER.atMs * jitter);
  }

  stop(): void {
    this.#cancel();
  }
}
