import { sleep } from "../base/clock.js";
import type { BackoffPolicy } from "../base/retry/backoff.js";
import { computeBackoffMs } from "../base/retry/backoff.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import type { Feed, FeedEvent, Positions } from "../model/feed.js";

export interface FeedListener<Items> {
  positions(): Positions;
  /** What it throws ends the following for good, since the same news would only come again. */
  onEvent(feedEvent: FeedEvent<Items>): void;
  onEnd(): void;
  /** Unless it `isFinal`, the feed is read again soon. */
  onFailure(error: unknown, cause: "outage" | "news", isFinal: boolean): void;
}

const BACKOFF: BackoffPolicy = { firstMs: 50, maxMs: 5000, jitter: [1, 0.5] };

/** Reads a feed until it ends or the signal aborts, through any outage. It never rejects. */
export async function follow<Items>(
  feed: Feed<Items>,
  listener: FeedListener<Items>,
  { clock, random }: Pick<RuntimeContext, "clock" | "random">,
  signal: AbortSignal,
): Promise<void> {
  for (let failures = 0; !signal.aborted; failures++) {
    let cause: "outage" | "news" = "outage";
    try {
      for await (const feedEvent of feed.read(listener.positions(), signal)) {
        if (signal.aborted) return;
        cause = "news";
        listener.onEvent(feedEvent);
        [cause, failures] = ["outage", 0];
        // A feed that is always ready would otherwise leave lookups no turn.
        await new Promise<void>((resolve) => clock.soon(resolve));
      }
      if (!signal.aborted) listener.onEnd();
      return;
    } catch (error) {
      if (signal.aborted) return;
      const isFinal = cause === "news" || !feed.canReconnect;
      listener.onFailure(error, cause, isFinal);
      if (isFinal) return;
    }
    const waitMs = computeBackoffMs(BACKOFF, failures, random());
    await sleep(clock, waitMs, signal, { isBackground: true }).catch(() => {});
  }
}
