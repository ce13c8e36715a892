// The contract of a log that is followed: a table's changes, or the keys that a cache must drop.
import type { Key } from "./key.js";

/** The position to resume each partition from, in the feed's own format. Every later release must still read them. */
export type Positions = Readonly<Record<string, string>>;

export type FeedEvent<Items> =
  | {
      readonly kind: "items";
      readonly partition: string;
      /** The position after these items, if the feed can resume from there. */
      readonly position?: string | undefined;
      /** The items are valid only until the next feed event is requested. */
      readonly items: Items;
      /** Whether the partition is not known to be caught up, and so must not be treated as idle. */
      readonly isBehind?: boolean;
    }
  /** Everything that the log held when it was opened has been delivered. From now on, a wait means that it is idle. */
  | { readonly kind: "caughtUp" }
  /** The items up to `snapshotEnded` are all the rows that there are. Until then, the old rows may serve as stale. */
  | { readonly kind: "snapshotBegun"; readonly reason: string }
  | { readonly kind: "snapshotEnded" }
  /** The log has been replaced, so the positions no longer apply. It is delivered again from its start. */
  | { readonly kind: "restarted"; readonly reason: string };

export interface Feed<Items> {
  /** Whether a read that has failed can be followed by another. */
  readonly canReconnect: boolean;
  /** Whether the log is complete and finite, as a file is, and yields the same items when it is read again. */
  readonly isBounded: boolean;
  /** Whether the feed delivers rows as they are now, and can deliver them all. A bad row may then be good in the next read. */
  readonly canRebuild?: boolean | undefined;
  /** Reads the log, with backpressure from the consumer. A throw is an outage, and a return is the log's end. */
  read(from: Positions, signal: AbortSignal): AsyncIterable<FeedEvent<Items>>;
}

/** The partition name that an unpartitioned feed uses. */
export const ONLY_PARTITION = "0";

export const CAUGHT_UP: FeedEvent<never> = { kind: "caughtUp" };

/** The keys whose rows have changed, or undefined if any row may have changed. */
export type InvalidatedKeys = readonly Key[] | undefined;
