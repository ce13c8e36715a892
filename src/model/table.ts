// The contracts between steps, tables and sources.

import type { RecordError } from "../base/errors.js";
import type { Answers } from "./answers.js";
import type { Feed, InvalidatedKeys } from "./feed.js";
import type { Key, KeyShape } from "./key.js";
import type { Probe } from "./probe.js";
import type { Rows } from "./row.js";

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

export function lastFailureOf(message: string, atMs: number): LastFailure {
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

/** I/O only: rows carry their keys, and the table does the matching. A throw is an outage. */
export interface Source {
  /** What messages call it, such as `Redis at localhost:6379`. It holds no secret. */
  readonly description: string;
  /** Whether its errors and the places of its rows name it already, as those of a file do. */
  readonly isSelfNaming?: boolean;
  /** The most keys that one `get` takes, if there is such a limit. */
  readonly maxKeys?: number;
  /**
   * The positions in the key of its fixed-width columns, such as `CHAR(6)`, whose trailing spaces are only padding. Its
   * rows have none. It knows them once it has connected or scanned.
   */
  paddedKeyColumns?(): readonly number[];
  /** Makes sure that the source is there. A `ConfigError` says that it is, and does not fit the table. */
  connect?(signal: AbortSignal): Promise<void>;
  /**
   * The rows of some distinct keys, in any order. With `times`, which has a list for each key, it may leave out all
   * but the version in force at each of them and the one after that.
   */
  get?(keys: readonly Key[], signal: AbortSignal, times?: readonly (readonly number[])[]): Promise<LookupResult>;
  /** The rows as a log of changes. */
  readonly changes?: Feed<Rows>;
  /** Tells of rows that change, from when it is read. */
  readonly invalidations?: Feed<InvalidatedKeys>;
  /** Every row. The bytes of some rows may be used again once the next are asked for. */
  scan?(signal: AbortSignal): AsyncIterable<Rows>;
  /** Settles what a scan is to read, so that the table can tell whether it has that already. */
  pin?(signal: AbortSignal): Promise<PinnedScan>;
  /** The share of a scan that is done, from 0 to 1, if that is known. */
  progress?(): number | undefined;
  /** Upserts rows, and gives the faults of those that it refuses. Doing it twice does no harm. */
  put?(rows: readonly RowWrite[], signal: AbortSignal): Promise<ReadonlyMap<RowWrite, RecordError>>;
  /**
   * Deletes the rows with some keys, and gives the faults of those that it refuses. A row that is absent is no fault.
   * With `many`, the other columns that a delete gives may narrow it to some of its key's rows.
   */
  delete?(rows: readonly RowWrite[], signal: AbortSignal): Promise<ReadonlyMap<RowWrite, RecordError>>;
  /** Whether a write to one key can affect another's, as through a foreign key. Deletes and upserts then keep their order. */
  readonly hasConstraints?: boolean;
  /** Whether the store's own schema has a column. A store without a schema leaves it out. */
  hasColumn?(name: string, signal: AbortSignal): Promise<boolean>;
  /** Makes what was put visible to readers. */
  flush?(signal: AbortSignal): Promise<void>;
  /** Looks closer than `connect`, and gives a sentence for each thing that works but should be mended. */
  inspect?(signal: AbortSignal): Promise<string[]>;
  close(): Promise<void>;
}

/** A source's rows as they are now. */
export interface PinnedScan {
  /** It changes whenever the rows do. Undefined if the source cannot tell. */
  readonly version?: string | undefined;
  /** With `partition: latest`, the one that was chosen. */
  readonly partition?: string | undefined;
  /** As `Source.scan`. It throws if the rows change meanwhile. */
  scan(): AsyncIterable<Rows>;
}

export async function pin(source: Source, signal: AbortSignal): Promise<PinnedScan> {
  return source.pin?.(signal) ?? { scan: () => source.scan!(signal) };
}

/** A row to write or to delete. */
export interface RowWrite {
  readonly key: Key;
  readonly json: Buffer;
}

export interface LookupResult {
  /** The table owns them, bytes and all. */
  readonly rows: Rows;
  /** The key under which each row was found, if the source knows it. Such a row can answer no other key. */
  readonly askedAs?: readonly Key[];
  /** Whether it has only the versions that the times asked for need. */
  readonly isPartial?: boolean;
  /** Keys that could not be asked for, or whose row is of no use. */
  readonly refused?: ReadonlyMap<Key, RecordError>;
}
