// The contract between a step and a table.

import type { ByteString } from "../base/bytes.js";
import type { Deadline } from "../base/caller.js";
import type { Answers } from "./answers.js";
import type { InvalidatedKeys } from "./feed.js";
import type { Key, KeyShape } from "./key.js";
import type { Probe } from "./probe.js";

/** A table as a step sees it. */
export interface TableReader {
  readonly name: string;
  readonly keyShape: KeyShape;
  /** Returns at once and never throws. Slots that are still `waiting` are filled later, with a call of `onAnswer`. */
  get(probe: Probe, options: ReadOptions): Answers;
  /** Returns any one of the table's keys, for a message to show beside a key that does not match. */
  sampleKey(): Promise<Key | undefined>;
  /** Queues rows that the table's `onMiss` table has returned, to be written to this table's source. It never throws. */
  writeBack?(rows: ReadonlyMap<Key, ByteString>): void;
}

export interface Table extends TableReader {
  /** The description of the table's source. */
  readonly description: string;
  /**
   * Loads or connects. On failure the table answers `failed` until its source is back. Always close it afterwards.
   * @throws SourceError
   */
  open(): Promise<void>;
  /** Returns any one row as JSON, if the table holds all its rows locally. */
  sampleRow?(): string | undefined;
  /**
   * Reads a preloaded table's source again, and resolves once the new rows are served. `force` ignores `maxShrink`.
   * @throws SourceError, in which case the old rows are still served.
   */
  reload?(options: { readonly force: boolean }): Promise<void>;
  /** Drops some or all keys from the cache. A load that is in flight for such a key will not bring it back. */
  invalidate?(keys: InvalidatedKeys): void;
  /** Writes what the table keeps under `state.path` for the next start. A failure is only a warning. */
  saveState?(): Promise<void>;
  stats(): TableStats;
  close(): Promise<void>;
}

export interface ReadOptions {
  /** Called after slots that were `waiting` have been filled. It must not throw. */
  readonly onAnswer: () => void;
  /** Whether to query the source even for a key that is cached as missing. */
  readonly bypassNegativeCache?: boolean;
  /** Whether to fill in `Answers.fetchedSlots`. */
  readonly marksFetched?: boolean;
  /** For a probe with times: how much older than its time a version may be, in milliseconds. Default any age. */
  readonly tolerance?: number | undefined;
  /** How long a probe with times may wait for a changelog's watermark, in milliseconds. The table has a default. */
  readonly wait?: number | undefined;
  /** Slots that still wait at the deadline are answered as in an outage. Only a probe with callers may have one. */
  readonly deadline?: Deadline | undefined;
}

export type TableMode = "preload" | "lookup" | "changelog";

/**
 * How a table answers now. `stale` serves old rows in an outage, and `uncached` asks its source for every key, since its
 * invalidations have stopped. A table is `down` if a lookup that needs its source would fail.
 */
export type TableState = "ok" | "loading" | "uncached" | "stale" | "down";

/** A table's counters. A counter that does not apply to the table's mode stays 0. */
export interface TableStats {
  readonly mode: TableMode;
  readonly state: TableState;
  /** The rows held, counting every version. In a cache, the number of keys, including cached misses. */
  readonly rows: number;
  readonly bytes: number;
  /** Rows left out of a preloaded table, for a null key or by `onBadRow: skip`. */
  readonly skippedRows: number;
  readonly cacheHits: number;
  readonly cacheMisses: number;
  /** Rows that left the cache, by cause. */
  readonly cacheRemovals: Readonly<Record<"explicit" | "replaced" | "expired" | "size", number>>;
  /** The requests to the source, counting every retry. */
  readonly requests: number;
  readonly failedRequests: number;
  readonly keysRequested: number;
  /** The circuit breaker, which is open while the source is considered down. */
  readonly breaker: "closed" | "open";
  /** Reloads that brought new rows, and loads of any kind that failed. */
  readonly reloads: number;
  readonly failedLoads: number;
  /** Whether a preloaded table serves old rows, since its latest load failed. */
  readonly stale: boolean;
  /** When the table's rows were read from the source, in ISO 8601. */
  readonly loadedAt?: string;
  /** With `partition: latest`, the partition that is loaded. */
  readonly partition?: string;
  /** The state of a changelog's feed, or of a cache's invalidations. */
  readonly feed?: "catching-up" | "live" | "ended" | "down";
  /** For a changelog: the changes applied since the start, and how many of them were behind the watermark. */
  readonly changes?: number;
  readonly lateVersions?: number;
  /** The changelog's watermark in ISO 8601, while it is finite. */
  readonly watermark?: string;
  /** The number of lookups that are waiting for the watermark. */
  readonly waiting?: number;
  /** With `onMiss.writeBack`: the rows sent to the source, and those that were dropped or that it did not accept. */
  readonly writeBacks?: number;
  readonly failedWriteBacks?: number;
  /** The latest failure of a request or a load, and its time, even if the source has answered since. */
  readonly lastError?: string;
  readonly lastErrorAt?: string;
}

export type LastFailure = Pick<TableStats, "lastError" | "lastErrorAt">;

export function createLastFailure(message: string, atMs: number): LastFailure {
  return { lastError: message, lastErrorAt: new Date(atMs).toISOString() };
}

export const NO_STATS: Omit<TableStats, "mode" | "state"> = {
  rows: 0,
  bytes: 0,
  skippedRows: 0,
  cacheHits: 0,
  cacheMisses: 0,
  cacheRemovals: { explicit: 0, replaced: 0, expired: 0, size: 0 },
  requests: 0,
  failedRequests: 0,
  keysRequested: 0,
  breaker: "closed",
  reloads: 0,
  failedLoads: 0,
  stale: false,
};
