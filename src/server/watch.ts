import type { Clock } from "../base/clock.js";
import { sleep } from "../base/clock.js";
import type { ConfigReloader } from "./reloader.js";

const POLL_EVERY_MS = 500;
/** How often a reload that has met an outage is tried again. A database may accept a new password only later. */
const RETRY_EVERY_MS = 10_000;

/** Reloads the config whenever one of its files has changed, until the signal aborts. The promise never rejects. */
export async function watchConfig(reloader: ConfigReloader, clock: Clock, signal: AbortSignal): Promise<void> {
  let lastChange: string | undefined;
  let retryAtMs = 0;
  while (!signal.aborted) {
    const change = await reloader.files.findChange();
    // A file must be the same twice in a row, since the first half of a config is often a valid config.
    const isSettled = change !== undefined && change === lastChange;
    lastChange = change;
    if (isSettled || (change === undefined && reloader.isWorthRetrying && clock.now() >= retryAtMs)) {
      // The reloader logs and counts a failure.
      await reloader.reload().catch(() => {});
      retryAtMs = clock.now() + RETRY_EVERY_MS;
    }
    await sleep(clock, POLL_EVERY_MS, signal).catch(() => {});
  }
}
