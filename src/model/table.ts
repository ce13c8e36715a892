// The contract between a step and a table.

import type { Answers } from "./answers.js";
import type { InvalidatedKeys } from "./feed.js";
import type { Key, KeyShape } from "./key.js";
import type { Probe } from "./probe.js";

/** A table as a step sees it. */
export interface TableReader {
  readonly name: string;
  readonly keyShape: KeyShape;
  /** Returns at once and never throws. Slots that are still `waiting` are filled later, each time with a notice. */
  get(probe: Probe, options: ReadOptions): Answers;
  /** Any one of the table's keys, to set beside a key that does not match. */
  sampleKey(): Promise<Key | undefined>;
}

export interface Table extends TableReader {
  /** That of its source. */
  readonly description: string;
  /**
   * Loads or connects. If that fails, it answers `failed` until its source is back. Either way it must be closed.
   * @throws SourceError
   */
  open(): Promise<void>;
  /** Any one of the rows that it holds, as JSON, if it holds them all. */
  sampleRow?(): string | undefined;
  /**
   * Reads a preloaded table's source anew, and resolves once the new rows serve. `force` accepts any shrinking.
   * @throws SourceError, and the old rows serve on.
   */
  reload?(options: { readonly force: boolean }): Promise<void>;
  /** Drops some keys from its cache, or all. A load that is under way for one will not bring it back. */
  invalidate?(keys: InvalidatedKeys): void;
  stats(): TableStats;
  close(): Promise<void>;
}

export interface ReadOptions {
  /** Called after slots that were `waiting` have been filled. It must not throw. */
  readonly onAnswer: () => void;
  /** Whether to ask the source even for a key that it lately did not have. */
  readonly bypassNegativeCache?: boolean;
  /** For a probe with times: how much older than its time a version may be, in milliseconds. Default any age. */
  readonly tolerance?: number | undefined;
  /** And how long it may wait for a changelog's watermark. By default the table decides. */
  readonly wait?: number | undefined;
}

export type TableMode = "preload" | "lookup" | "changelog";

/** A table's counters. Those that do not apply to its mode stay 0. */
export interface TableStats {
  readonly mode: TableMode;
  /** The rows held, each version counting; in a cache, the keys, remembered misses included. */
  readonly rows: number;
  readonly bytes: number;
  /** Rows left out of a preloaded table, for a null key or by `onBadRow: skip`. */
  readonly skippedRows: number;
  readonly cacheHits: number;
  readonly cacheMisses: number;
  /** Rows that left the cache, by cause. */
  readonly cacheRemovals: Readonly<Record<"explicit" | "replaced" | "expired" | "size", number>>;
  /** Each try counts. */
  readonly requests: number;
  readonly failedRequests: number;
  readonly keysRequested: number;
  /** Open while the source is taken to be down. */
  readonly breaker: "closed" | "open";
  /** Reloads that brought new rows, and loads of any kind that failed. */
  readonly reloads: number;
  readonly failedLoads: number;
  /** Whether a preloaded table serves old rows, since its latest load failed. */
  readonly stale: boolean;
  /** When its rows were read from the source, in ISO 8601. */
  readonly loadedAt?: string;
  /** With `partition: latest`, the one that it holds. */
  readonly partition?: string;
  /** The state of a changelog's feed, or of a cache's invalidations. */
  readonly feed?: "catching-up" | "live" | "ended" | "down";
  /** Of a changelog: the changes applied since the start, and those of them that lay behind its watermark. */
  readonly changes?: number;
  readonly lateVersions?: number;
  /** In ISO 8601, while it is finite. */
  readonly watermark?: string;
  /** The lookups that wait for it. */
  readonly waiting?: number;
  /** The latest failure of a request or a load, and its time, even if the source has answered since. */
  readonly lastError?: string;
  readonly lastErrorAt?: string;
}

export type LastFailure = Pick<TableStats, "lastError" | "lastErrorAt">;

export function createLastFailure(message: string, atMs: number): LastFailure {
  return { lastError: message, lastErrorAt: new Date(atMs).toISOString() };
}

export const NO_STATS: Omit<TableStats, "mode"> = {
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
