// The contract of a log that is followed: a table's changes, or the keys that a cache must drop.
import type { Key } from "./key.js";

/** By partition, where to go on from, in the feed's own terms. They are stored, so every later release must read them. */
export type Positions = Readonly<Record<string, string>>;

export type FeedEvent<Items> =
  | {
      readonly kind: "items";
      readonly partition: string;
      /** That after these items, if the feed can go on from there. */
      readonly position?: string | undefined;
      /** They are good until the next news is asked for. */
      readonly items: Items;
      /** Whether the partition is not known to be caught up, and so must not be taken for quiet. */
      readonly isBehind?: boolean;
    }
  /** All that the log held when it was opened has been given. From here on, a wait means that it is quiet. */
  | { readonly kind: "caughtUp" }
  /** The log is no longer the one that the positions were of, and is given from its start. */
  | { readonly kind: "restarted"; readonly reason: string };

export interface Feed<Items> {
  /** Whether a read that has failed can be followed by another. */
  readonly canReconnect: boolean;
  /** Whether it is a whole log that comes to an end, as a file is, and gives the same when it is read again. */
  readonly isBounded: boolean;
  /** It is paused while nobody asks for more. A throw is an outage, and a return is the log's end. */
  read(from: Positions, signal: AbortSignal): AsyncIterable<FeedEvent<Items>>;
}

/** The name of the one partition of a feed that has no others. */
export const ONLY_PARTITION = "0";

export const CAUGHT_UP: FeedEvent<never> = { kind: "caughtUp" };

/** The keys whose rows have changed. Undefined if any may have. */
export type InvalidatedKeys = readonly Key[] | undefined;
