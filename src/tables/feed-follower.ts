import { sleep } from "../base/clock.js";
import { type BackoffPolicy, computeBackoffMs } from "../base/retry/backoff.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import type { Feed, FeedEvent, Positions } from "../model/feed.js";

export interface FeedListener<Items> {
  positions(): Positions;
  /** A throw from this method stops the follower for good, unless the feed can rebuild and so may deliver other rows. */
  onEvent(event: FeedEvent<Items>): void | Promise<void>;
  onEnd(): void;
  /** Called when the feed or `onEvent` throws. Unless `isFinal` is set, the feed is read again after a backoff. */
  onFailure(error: unknown, isFromListener: boolean, isFinal: boolean): void;
}

const BACKOFF: BackoffPolicy = { firstMs: 50, maxMs: 5000, jitter: [1, 0.5] };

/** Reads a feed until it ends or the signal aborts, and reconnects after outages. The promise never rejects. */
export async function followFeed<Items>(
  feed: Feed<Items>,
  listener: FeedListener<Items>,
  { clock, random }: Pick<RuntimeContext, "clock" | "random">,
  signal: AbortSignal,
): Promise<void> {
  for (let failures = 0; !signal.aborted; failures++) {
    let isInListener = false;
    try {
      for await (const event of feed.read(listener.positions(), signal)) {
        if (signal.aborted) return;
        isInListener = true;
        await listener.onEvent(event);
        isInListener = false;
        if (!feed.canRebuild || event.kind === "caughtUp") failures = 0;
        // Yield to the event loop, or a feed that is always ready would starve lookups.
        await new Promise<void>((resolve) => clock.soon(resolve));
      }
      if (!signal.aborted) listener.onEnd();
      return;
    } catch (error) {
      if (signal.aborted) return;
      const isFinal = (isInListener && !feed.canRebuild) || !feed.canReconnect;
      listener.onFailure(error, isInListener, isFinal);
      if (isFinal) return;
    }
    const waitMs = computeBackoffMs(BACKOFF, failures, random());
    await sleep(clock, waitMs, signal, { isBackground: true }).catch(() => {});
  }
}
