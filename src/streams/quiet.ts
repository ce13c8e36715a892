import type { Clock } from "../core/clock.js";
import { CAUGHT_UP, type News } from "../core/feed.js";

/** How long one wait, or all together, may last before a log is taken to have given what it held. */
export const PATIENCE = { onceMs: 100, inAllMs: 5000 };

/** For a log that cannot say when it has caught up, as a pipe cannot: it has once it keeps us waiting. */
export async function* caughtUpWhenQuiet<Items>(
  all: AsyncIterator<News<Items>>,
  clock: Clock,
  firstMs = PATIENCE.onceMs,
): AsyncGenerator<News<Items>> {
  try {
    for (let [leftMs, onceMs] = [PATIENCE.inAllMs, firstMs]; ; onceMs = PATIENCE.onceMs) {
      const next = all.next();
      if (leftMs > -Infinity) {
        const beganMs = clock.now();
        const isQuiet = await new Promise<boolean>((resolve) => {
          // After the timer, what has come meanwhile gets its turn, in case it was we who were slow.
          const cancel = clock.after(Math.max(0, Math.min(onceMs, leftMs)), () => clock.soon(() => resolve(true)));
          const onNext = (): void => {
            cancel();
            resolve(false);
          };
          next.then(onNext, onNext);
        });
        leftMs = isQuiet || leftMs <= 0 ? -Infinity : leftMs - (clock.now() - beganMs);
        if (leftMs === -Infinity) yield CAUGHT_UP;
      }
      const { done, value } = await next;
      if (done) return;
      yield value;
    }
  } finally {
    // Not awaited, since a log that is quiet would hold this up.
    all.return?.().catch(() => {});
  }
}
