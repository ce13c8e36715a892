import type { Clock } from "../base/clock.js";
import { CAUGHT_UP, type FeedEvent } from "../model/feed.js";

/** How long one wait, or all waits together, may last before a log counts as caught up. */
export const QUIET_AFTER = { waitMs: 100, totalMs: 5000 };

/** Emits `CAUGHT_UP` once a log goes idle. This is for a log that cannot report that itself, such as a pipe. */
export async function* caughtUpWhenQuiet<Items>(
  events: AsyncIterator<FeedEvent<Items>>,
  clock: Clock,
  firstWaitMs = QUIET_AFTER.waitMs,
): AsyncGenerator<FeedEvent<Items>> {
  try {
    let next = events.next();
    for (let remainingMs = QUIET_AFTER.totalMs, waitMs = firstWaitMs; ; waitMs = QUIET_AFTER.waitMs) {
      const startMs = clock.now();
      const isQuiet = await timesOut(next, Math.max(0, Math.min(waitMs, remainingMs)), clock);
      if (isQuiet || remainingMs <= 0) break;
      remainingMs -= clock.now() - startMs;
      const { done, value } = await next;
      if (done) return;
      yield value;
      next = events.next();
    }
    yield CAUGHT_UP;
    for (let step = await next; !step.done; step = await events.next()) yield step.value;
  } finally {
    // This call is not awaited, since an idle log would block it.
    events.return?.().catch(() => {});
  }
}

function timesOut(promise: Promise<unknown>, waitMs: number, clock: Clock): Promise<boolean> {
  return new Promise((resolve) => {
    // Input that arrived meanwhile is handled before the timeout counts, in case this process was the slow one.
    const cancel = clock.after(waitMs, () => clock.soon(() => resolve(true)));
    const onSettled = (): void => {
      cancel();
      resolve(false);
    };
    promise.then(onSettled, onSettled);
  });
}
