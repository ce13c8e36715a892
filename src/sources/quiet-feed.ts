import type { Clock } from "../base/clock.js";
import { CAUGHT_UP, type FeedEvent } from "../model/feed.js";

/** How long one wait, or all together, may last before a log is taken to have given what it held. */
export const QUIET_AFTER = { onceMs: 100, inAllMs: 5000 };

/** For a log that cannot say when it has caught up, as a pipe cannot: it has once it keeps us waiting. */
export async function* caughtUpWhenQuiet<Items>(
  all: AsyncIterator<FeedEvent<Items>>,
  clock: Clock,
  firstMs = QUIET_AFTER.onceMs,
): AsyncGenerator<FeedEvent<Items>> {
  try {
    let next = all.next();
    for (let leftMs = QUIET_AFTER.inAllMs, onceMs = firstMs; ; onceMs = QUIET_AFTER.onceMs) {
      const beganMs = clock.now();
      const isQuiet = await outlasts(next, Math.max(0, Math.min(onceMs, leftMs)), clock);
      if (isQuiet || leftMs <= 0) break;
      leftMs -= clock.now() - beganMs;
      const { done, value } = await next;
      if (done) return;
      yield value;
      next = all.next();
    }
    yield CAUGHT_UP;
    for (let step = await next; !step.done; step = await all.next()) yield step.value;
  } finally {
    // Not awaited, since a log that is quiet would hold this up.
    all.return?.().catch(() => {});
  }
}

function outlasts(promise: Promise<unknown>, waitMs: number, clock: Clock): Promise<boolean> {
  return new Promise((resolve) => {
    // After the timer, what has come meanwhile gets its turn, in case it was we who were slow.
    const cancel = clock.after(waitMs, () => clock.soon(() => resolve(true)));
    const onSettled = (): void => {
      cancel();
      resolve(false);
    };
    promise.then(onSettled, onSettled);
  });
}
