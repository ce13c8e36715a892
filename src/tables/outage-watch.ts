import type { SourceError } from "../base/errors.js";
import type { BackoffPolicy } from "../base/retry/backoff.js";
import { computeBackoffMs } from "../base/retry/backoff.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import { formatDuration } from "../base/units.js";
import { asSentence } from "../base/wording.js";

/** An outage has ended once the source has answered, and has not failed again for this long. */
const QUIET_MS = 1000;
const PROBE_BACKOFF: BackoffPolicy = { firstMs: 1000, maxMs: 5000, jitter: [1, 1] };

/** Follows the outages of a lookup table's source, from the first failed request until the source answers again. */
export class OutageWatch {
  /** Whether the latest request to end has failed. */
  isFailing = false;
  /** When the outage that has been reported began. */
  #sinceMs: number | undefined;
  #cancelTimer = (): void => {};
  #isClosed = false;

  constructor(
    private readonly subject: string,
    private readonly runtime: Pick<RuntimeContext, "clock" | "warn" | "outageWatch">,
  ) {}

  /** `probe` repeats the request, and resolves with whether it has succeeded. It must call `onSuccess` if so. */
  onFailure(error: SourceError, probe: () => Promise<boolean>): void {
    const { clock, warn, outageWatch } = this.runtime;
    this.isFailing = true;
    if (outageWatch === undefined || this.#isClosed) return;
    if (this.#sinceMs === undefined) warn(`${asSentence(error.message)} An outage has begun.`, "outage");
    this.#sinceMs ??= clock.now();
    this.#cancelTimer();
    if (outageWatch === "probe") this.#scheduleProbe(probe, 0);
  }

  onSuccess(): void {
    if (!this.isFailing) return;
    this.isFailing = false;
    if (this.#sinceMs === undefined) return;
    const lasted = formatDuration(Math.round(this.runtime.clock.now() - this.#sinceMs));
    this.#setTimer(QUIET_MS, () => {
      this.#sinceMs = undefined;
      this.runtime.warn(`${this.subject} answers again. The outage has ended after ${lasted}.`, "recovery");
    });
  }

  close(): void {
    this.#isClosed = true;
    this.#cancelTimer();
  }

  /** Any request that fails restarts the timer, so only an idle table is probed. */
  #scheduleProbe(probe: () => Promise<boolean>, earlierProbes: number): void {
    this.#setTimer(computeBackoffMs(PROBE_BACKOFF, earlierProbes), async () => {
      if (!(await probe()) && this.isFailing) this.#scheduleProbe(probe, earlierProbes + 1);
    });
  }

  #setTimer(delayMs: number, callback: () => void): void {
    this.#cancelTimer();
    if (!this.#isClosed) this.#cancelTimer = this.runtime.clock.after(delayMs, callback, { isBackground: true });
  }
}
