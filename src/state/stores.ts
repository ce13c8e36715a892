// What a table asks of the place that holds its rows, be that memory or a disk.

import type { ByteString } from "../base/bytes.js";
import type { NetworkPrefix } from "../base/ip-addresses.js";
import type { PackedRows } from "../model/answers.js";
import type { Positions } from "../model/feed.js";
import type { Key } from "../model/key.js";
import type { Probe } from "../model/probe.js";
import type { CommitPosition, Rows } from "../model/row.js";

/** Puts the rows of one key in order: it returns their positions, sorted. */
export type RowOrder = (rows: readonly ByteString[]) => readonly number[];

/** What a key's answer is: its last row, an array of all its rows, or the version in force at a time. */
export type RowLayout = "last" | "many" | "versions";

/** The time of the oldest row that may answer a slot with this time. */
export type OldestTime = (atMs: number) => number;

/** Where a row is stored with its time, that comes first, as a little-endian double. A delete has no JSON after it. */
export const TIME_BYTES = 8;

export interface RowStore {
  /** Rows, versions and deletes alike. */
  readonly entryCount: number;
  readonly sizeBytes: number;
  /** Copies out each slot's answer. A slot without a time gets the latest version. One without a key may get any. */
  read(probe: Probe, oldest: OldestTime): PackedRows;
  /** Any one row, as JSON, and its key. */
  first(): { readonly key: Key; readonly row: string } | undefined;
}

/** A preloaded table's rows: filled by `append`, then closed by `seal`, after which they only answer. */
export interface SnapshotStore extends RowStore {
  /** The rows that an earlier one with their key, and their time if they have one, had to make way for. */
  readonly repeats: { readonly count: number; readonly key: Key } | undefined;
  /** Set once it is sealed, if it is in memory. */
  readonly index?: SnapshotIndex | undefined;
  /** Copies in the rows with the given numbers. */
  append(rows: Rows, chosen: readonly number[]): void;
  /** In short steps. */
  seal(): Iterable<void>;
  /** After that it must not be used. It may be called twice. */
  release(): void;
}

export interface SnapshotSpec {
  readonly layout: RowLayout;
  /** Without one, a key's `many` rows stay as they came. */
  readonly order: RowOrder | undefined;
  readonly isCidr: boolean;
}

/** A changelog's rows. Each write is whole or not at all and, on disk, is there to stay once it returns. */
export interface ChangelogStore extends RowStore, ChangelogReader {
  /** `sizeBytes` is about what the edit adds. @throws SidejoinError if there is no room. */
  write(edit: (editor: ChangelogEditor) => void, sizeBytes: number, feedCheckpoint: FeedCheckpoint): void;
  /** Drops the entries that `isDead`, a few at each step. Keys that are written meanwhile may be passed over. */
  sweep(isDead: IsExpired): Iterable<void>;
  clear(): void;
  close(): Promise<void>;
}

/** What can be read of a changelog's store by key. All that it gives is the caller's to keep. */
export interface ChangelogReader {
  /** The key's newest version at or before a time, if it has any. */
  latest(key: Buffer, atMs?: number): { readonly timeMs: number; readonly isDelete: boolean } | undefined;
  /** The row of that version, unless it is a delete. */
  findRow(key: Buffer, atMs?: number): Buffer | undefined;
  findLink(name: Buffer): Buffer | undefined;
}

export interface ChangelogEditor extends ChangelogReader {
  /** It takes the place of the key's version with this time or, without versions, of its row. An empty row is a delete. */
  put(key: Buffer, timeMs: number, row: Buffer): void;
  /**
   * Links are entries beside the rows, whose values the table encodes. An empty value removes one. A link is swept as
   * a row that was written at this time would be, and is not counted as one.
   */
  putLink(name: Buffer, value: Buffer, nowMs: number): void;
  removeLinks(isRemoved: (value: Buffer) => boolean): void;
  /** Deletes every row as of this time. A key whose newest row is later is also deleted as of that. */
  truncate(timeMs: number): void;
}

/** `nextMs` is the time of the key's next version, or Infinity. */
export type IsExpired = (timeMs: number, nextMs: number, isDelete: boolean) => boolean;

export interface Truncate {
  readonly partition: string;
  readonly commit: CommitPosition;
}

/** Where a changelog stands. It is stored with the rows, in the same write. */
export interface FeedCheckpoint {
  readonly positions: Positions;
  /** By partition, the highest time seen. */
  readonly highestMs: Readonly<Record<string, number>>;
  /** History before it may be gone. */
  readonly horizonMs?: number | undefined;
  /** The latest truncates, by which the changes that other partitions have yet to give are judged. */
  readonly truncates?: readonly Truncate[] | undefined;
  /** Whether the feed has ever been read to where it then ended. */
  readonly isWhole: boolean;
}

/** All that it takes to read a snapshot. If its memory is shared, this can be sent to another thread. */
export interface SnapshotIndex {
  /** No two snapshots of a process have the same. */
  readonly id: number;
  readonly memory: WebAssembly.Memory;
  readonly layout: RowLayout;
  readonly buckets: number;
  readonly bucketCount: number;
  readonly seed: number;
  /** Set if its keys are networks. */
  readonly prefixes: readonly NetworkPrefix[] | undefined;
}
