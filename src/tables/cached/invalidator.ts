import { getMessage, prefixTableName } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import type { LoadingCache } from "../../cache/loading-cache.js";
import type { FeedEvent, InvalidatedKeys } from "../../model/feed.js";
import type { Key } from "../../model/key.js";
import type { InvalidationSource } from "../../model/source.js";
import { createLastFailure, type LastFailure, type TableStats } from "../../model/table.js";
import { follow } from "../feed-follower.js";
import type { RowRules } from "../row-rules.js";

/** A feed that is not up by then is waited for no longer. Until it is, the table works as if it had no cache. */
const START_WAIT_MS = 2000;

/** Drops from a cache the keys that a feed names. While that is down any row may have changed, so all count as expired. */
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

  /** It resolves once the feed is up, or known not to be, and never rejects. */
  start(): Promise<void> {
    return new Promise((resolve) => {
      const cancel = this.runtime.clock.after(START_WAIT_MS, resolve);
      const started = (): void => resolve(cancel());
      const listener = {
        positions: () => ({}),
        onEvent: (feedEvent: FeedEvent<InvalidatedKeys>) => {
          if (feedEvent.kind === "caughtUp") started();
          this.#onEvent(feedEvent);
        },
        onEnd: () => this.#lose("ended", "it has ended"),
        onFailure: (error: unknown) => {
          started();
          this.#lose("down", getMessage(error));
        },
      };
      void follow(this.source.invalidations, listener, this.runtime, this.#stopping.signal).then(started);
    });
  }

  stats(): Pick<TableStats, "feed" | "lastError" | "lastErrorAt"> {
    return { feed: this.#state, ...this.#lastFailure };
  }

  stop(): void {
    this.#stopping.abort();
  }

  #onEvent(feedEvent: FeedEvent<InvalidatedKeys>): void {
    if (feedEvent.kind !== "caughtUp")
      return void this.invalidate(feedEvent.kind === "items" ? feedEvent.items : undefined);
    if (this.#state === "down") this.rules.warn(`${this.source.description} tells of changes again.`);
    if (this.#state !== "live") this.cache.resume();
    this.#state = "live";
  }

  #lose(state: "down" | "ended", reason: string): void {
    const problem = `${this.source.description} tells of no changes: ${reason.replace(/\.$/, "")}.`;
    if (this.#state === "live") this.cache.suspend();
    if (this.#state !== "down") this.rules.warn(`${problem} Meanwhile every cached row counts as expired.`);
    this.#state = state;
    this.#lastFailure = createLastFailure(prefixTableName(this.table, problem), this.runtime.clock.wallTime());
  }
}
