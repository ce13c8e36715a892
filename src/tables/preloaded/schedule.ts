// When a preloaded table is read again.
import type { BackoffPolicy } from "../../base/retry/backoff.js";
import { computeBackoffMs } from "../../base/retry/backoff.js";
import type { RuntimeContext } from "../../base/runtime-context.js";

export interface ReloadPolicy {
  /** In milliseconds, from the end of one load to the start of the next. */
  readonly every?: number | undefined;
  /** In milliseconds since midnight, in UTC. */
  readonly at?: readonly number[] | undefined;
  readonly maxShrink: number;
}

const DAY_MS = 86_400_000;
/** So that replicas do not all ask at once, `every` is cut by up to this share, and `at` is late by up to this long. */
const JITTER = { share: 0.1, atMs: 10_000 };
const BACKOFF: BackoffPolicy = { firstMs: 5000, maxMs: 60_000, jitter: [1, 1 - JITTER.share] };

export class ReloadSchedule {
  #failuresInRow = 0;
  #cancel = (): void => {};

  constructor(
    private readonly policy: ReloadPolicy | undefined,
    private readonly runtime: Pick<RuntimeContext, "clock" | "random">,
  ) {}

  /** Arranges the load after one that has just ended. It does not keep the process alive. */
  next(hasFailed: boolean, load: () => void): void {
    const { clock, random } = this.runtime;
    const nowMs = clock.wallTime();
    const chance = random();
    this.#failuresInRow = hasFailed ? this.#failuresInRow + 1 : 0;
    const retryMs = hasFailed ? computeBackoffMs(BACKOFF, this.#failuresInRow - 1, chance) : Infinity;
    const waitMs = Math.min(retryMs, this.dueAfter(nowMs, chance) - nowMs);
    this.stop();
    if (waitMs < Infinity) this.#cancel = clock.after(waitMs, load, { isBackground: true });
  }

  /** When the load after one at this time is due, or Infinity. `chance` is from 0 to 1. */
  dueAfter(lastMs: number, chance = 0): number {
    const { every = Infinity, at = [] } = this.policy ?? {};
    const daily = at.map((timeMs) => (Math.floor((lastMs - timeMs) / DAY_MS) + 1) * DAY_MS + timeMs);
    return Math.min(lastMs + every * (1 - JITTER.share * chance), Math.min(...daily) + JITTER.atMs * chance);
  }

  stop(): void {
    this.#cancel();
  }
}
