import { getMessage, prefixTableName } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import type { LoadingCache } from "../../cache/loading-cache.js";
import type { FeedEvent, InvalidatedKeys } from "../../model/feed.js";
import type { Key } from "../../model/key.js";
import type { InvalidationSource } from "../../model/source.js";
import { createLastFailure, type LastFailure, type TableStats } from "../../model/table.js";
import { type FeedListener, followFeed } from "../feed-follower.js";
import type { RowRules } from "../row-rules.js";

/** How long `start` waits for the feed. Until the feed is up, the table works as if it had no cache. */
const START_WAIT_MS = 2000;

/** Invalidates the keys that a feed names. While the feed is down any row may change, so all count as expired. */
export class Invalidator {
  #state: NonNullable<TableStats["feed"]> = "catching-up";
  #lastFailure: LastFailure = {};
  readonly #stopping = new AbortController();

  constructor(
    private readonly table: string,
    private readonly source: InvalidationSource,
    private readonly cache: Pick<LoadingCache<Key, unknown>, "suspend" | "resume">,
    private readonly invalidate: (keys: InvalidatedKeys) => void,
    private readonly rules: RowRules,
    private readonly runtime: RuntimeContext,
  ) {
    cache.suspend();
  }

  /** Resolves once the feed is up, has failed, or has taken too long. The promise never rejects. */
  start(): Promise<void> {
    return new Promise((resolve) => {
      const cancel = this.runtime.clock.after(START_WAIT_MS, resolve);
      const started = (): void => resolve(cancel());
      const listener: FeedListener<InvalidatedKeys> = {
        positions: () => ({}),
        onEvent: (event) => {
          if (event.kind === "caughtUp") started();
          this.#onEvent(event);
        },
        onEnd: () => this.#onFeedLost("ended", "it has ended"),
        onFailure: (error) => {
          started();
          this.#onFeedLost("down", getMessage(error));
        },
      };
      void followFeed(this.source.invalidations, listener, this.runtime, this.#stopping.signal).then(started);
    });
  }

  stats(): Pick<TableStats, "feed" | "lastError" | "lastErrorAt"> {
    return { feed: this.#state, ...this.#lastFailure };
  }

  stop(): void {
    this.#stopping.abort();
  }

  #onEvent(event: FeedEvent<InvalidatedKeys>): void {
    if (event.kind !== "caughtUp") return void this.invalidate(event.kind === "items" ? event.items : undefined);
    if (this.#state === "down")
      this.rules.warn(`${this.source.description} is sending invalidations again.`, "recovery");
    if (this.#state !== "live") this.cache.resume();
    this.#state = "live";
  }

  #onFeedLost(state: "down" | "ended", reason: string): void {
    const problem = `${this.source.description} is not sending invalidations: ${reason.replace(/\.$/, "")}.`;
    if (this.#state === "live") this.cache.suspend();
    if (this.#state !== "down") this.rules.warn(`${problem} Meanwhile every cached row counts as expired.`, "outage");
    this.#state = state;
    this.#lastFailure = createLastFailure(prefixTableName(this.table, problem), this.runtime.clock.wallTime());
  }
}
