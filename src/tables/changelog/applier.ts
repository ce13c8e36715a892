// Applies one partition's changes to a changelog's store.
import { NO_BYTES } from "../../base/bytes.js";
import { type CommitPosition, Op, type Rows } from "../../model/row.js";
import { HAS_KEY } from "../../model/status.js";
import type { ChangelogEditor, Truncate } from "../../state/stores.js";
import { findLaterTruncate, isCommittedBefore, isTruncatedBetween } from "./commit-order.js";
import { decodeLink, encodeLink, findLink, type Link, rowLinkName, sharedKeyLinkName } from "./links.js";

export interface ApplierContext {
  /** The wall-clock time. Without versions it is each row's time, from which `ttl` counts. */
  readonly wallMs: number;
  /** Whether rows take their times from a column, while deletes take theirs from their commits. */
  readonly hasTwoClocks: boolean;
  readonly partition: string;
  /** Whether the log has other partitions, whose changes may be read out of commit order. */
  readonly hasOtherPartitions: boolean;
  readonly truncates: readonly Truncate[];
  /** The rows whose unchanged values were filled in, by change. They replace the rows that were sent. */
  readonly filledRows: ReadonlyMap<number, Buffer>;
  /** Called when several rows turn out to share a record key. */
  onSharedKeys(): void;
}

export class ChangeApplier {
  constructor(
    private readonly editor: ChangelogEditor,
    private readonly changes: Rows,
    private readonly context: ApplierContext,
  ) {}

  apply(chosen: readonly number[]): void {
    const { ops, records } = this.changes;
    const tombstones = records?.tombstones.toReversed() ?? [];
    const applyTombstonesBefore = (record: number): void => {
      while (tombstones.length > 0 && tombstones.at(-1)!.record < record) this.#applyTombstone(tombstones.pop()!);
    };
    for (const change of chosen) {
      if (tombstones.length > 0) applyTombstonesBefore(records!.recordOf(change));
      if (ops![change] === Op.truncate) this.#truncate(change);
      else if (ops![change] === Op.delete) this.#delete(change);
      else this.#upsert(change);
    }
    applyTombstonesBefore(Infinity);
  }

  #upsert(change: number): void {
    const { editor, changes, context } = this;
    const rowKey = changes.keys.bytesAt(change);
    const row = context.filledRows.get(change) ?? rowBytesAt(changes, change);
    const recordKey = recordKeyAt(changes, change);
    const commit = this.#findCommit(change);
    if (recordKey !== undefined && changes.records!.hasOtherKey) {
      this.#releaseOldKey(change, recordKey, rowKey);
      // With versions, a row that has lost its key is still stored as history.
      if (!this.#claimKey({ rowKey, recordKey, commit }, row) && changes.times === undefined) return;
    } else if (recordKey !== undefined || commit !== undefined)
      this.#link(recordKey ?? rowLinkName(rowKey), { rowKey, commit });
    this.#put(change, rowKey, row);
    const truncate = findLaterTruncate(context.truncates, context.partition, commit);
    // Only a table with versions gets a change that predates a known truncate. The truncate ends that version.
    if (truncate !== undefined) editor.put(rowKey, Math.max(truncate.commit.timeMs, this.#timeOf(change)), NO_BYTES);
  }

  /** Deletes the row that a record key was linked to, if an update has changed the row's key without saying so. */
  #releaseOldKey(change: number, recordKey: Buffer, rowKey: Buffer): void {
    const old = findLink(this.editor, recordKey);
    if (old === undefined || old.rowKey.equals(rowKey)) return;
    const commit = this.#findCommit(change);
    if (isTruncatedBetween(this.context.truncates, old.commit, commit)) return;
    const isRepeat = isCommittedBefore(commit, old.commit);
    if (!this.changes.details![change]!.mayLackOldKey && !isRepeat) {
      // An insert beside a live row shows that the record key is no primary key.
      this.context.onSharedKeys();
      this.#link(sharedKeyLinkName(recordKey), { rowKey: NO_BYTES, commit: undefined });
    } else if (!this.#isShared(recordKey)) this.#deleteOwned(old.rowKey, recordKey, change);
  }

  /** Returns false if a later commit owns the row key. A key can pass between records, which are read in any order. */
  #claimKey({ rowKey, recordKey, commit }: Link & { readonly recordKey: Buffer }, row: Buffer): boolean {
    const owner = this.#findOwner(rowKey);
    const hasOtherOwner = owner?.recordKey?.equals(recordKey) === false;
    if (hasOtherOwner && isCommittedBefore(commit, owner.commit)) {
      this.#link(recordKey, { rowKey, commit, displacedRow: row });
      return false;
    }
    if (hasOtherOwner && findLink(this.editor, owner.recordKey!)?.rowKey.equals(rowKey)) {
      // After a truncate, the owner's row is only in the history.
      const displacedRow = this.editor.findRow(rowKey) ?? this.editor.findRow(rowKey, owner.commit?.timeMs);
      this.#link(owner.recordKey!, { rowKey, commit: owner.commit, displacedRow });
    }
    this.#link(recordKey, { rowKey, commit });
    this.#link(rowLinkName(rowKey), { rowKey, commit, recordKey });
    return true;
  }

  #delete(change: number): void {
    const { editor, changes } = this;
    const given = changes.keys.statuses[change] === HAS_KEY ? changes.keys.bytesAt(change) : undefined;
    const recordKey = recordKeyAt(changes, change);
    if (recordKey !== undefined && (given === undefined || changes.records!.hasOtherKey)) {
      // A delete may carry only a dummy value for a column outside the primary key.
      const isGivenKeyValid =
        given !== undefined && (this.#isShared(recordKey) || this.#findOwner(given)?.recordKey?.equals(recordKey));
      const rowKey = isGivenKeyValid ? given : (findLink(editor, recordKey)?.rowKey ?? given);
      if (rowKey !== undefined) this.#deleteOwned(rowKey, recordKey, change);
    } else {
      this.#put(change, given!, NO_BYTES);
      if (changes.records !== undefined && recordKey === undefined) this.#link(rowLinkName(given!), undefined);
    }
    if (recordKey !== undefined) this.#link(recordKey, undefined);
  }

  /** Deletes a tombstone's row. Their clocks may differ, so the delete is dated no earlier than the row. */
  #applyTombstone({ record, timeMs }: { readonly record: number; readonly timeMs: number }): void {
    const { editor, changes } = this;
    const recordKey = changes.records!.keyOf(record)!;
    const link = findLink(editor, recordKey);
    const latest = link && link.displacedRow === undefined ? editor.latest(link.rowKey) : undefined;
    if (latest !== undefined) {
      editor.put(link!.rowKey, Math.max(changes.times ? timeMs : this.context.wallMs, latest.timeMs), NO_BYTES);
      this.#link(rowLinkName(link!.rowKey), undefined);
    }
    this.#link(recordKey, undefined);
  }

  /** Deletes a record's row, but not the row of another record that has since taken the key. */
  #deleteOwned(rowKey: Buffer, recordKey: Buffer, change: number): void {
    const owner = this.#findOwner(rowKey);
    const isOwn = owner?.recordKey?.equals(recordKey) ?? true;
    const timeMs = this.#timeOf(change);
    const hasHistory = this.changes.times !== undefined && !this.context.hasTwoClocks;
    const isBeforeOwner = hasHistory && timeMs < (this.editor.latest(rowKey)?.timeMs ?? -Infinity);
    if (isOwn || isBeforeOwner) this.#put(change, rowKey, NO_BYTES);
    if (isOwn && owner !== undefined) this.#link(rowLinkName(rowKey), undefined);
  }

  /** Deletes every row, and restores those that other partitions committed after the truncate but were read first. */
  #truncate(change: number): void {
    const { editor } = this;
    const [commit, timeMs] = [this.#findCommit(change), this.#timeOf(change)];
    const laterKeys: Buffer[] = [];
    // With versions, an earlier delete or key change that is not yet read needs its link to end the old version.
    const keepsLinks = this.changes.times !== undefined && this.context.hasOtherPartitions;
    editor.removeLinks((value) => {
      const link = decodeLink(value);
      const isLater = this.context.hasOtherPartitions && isCommittedBefore(commit, link.commit);
      if (isLater) laterKeys.push(link.rowKey);
      return !isLater && !keepsLinks;
    });
    const laterRows = laterKeys.flatMap((key) => {
      const row = editor.findRow(key);
      return row ? { key, row, rowMs: editor.latest(key)!.timeMs } : [];
    });
    editor.truncate(timeMs);
    for (const { key, row, rowMs } of laterRows)
      editor.put(key, this.changes.times ? Math.max(rowMs, timeMs) : rowMs, row);
  }

  #put(change: number, key: Buffer, row: Buffer): void {
    const { editor } = this;
    const { hasTwoClocks } = this.context;
    const timeMs = this.#timeOf(change);
    const isSnapshot = this.changes.times !== undefined && this.changes.ops![change] === Op.snapshot && row.length > 0;
    const latest = isSnapshot || hasTwoClocks ? editor.latest(key) : undefined;
    // A snapshot's time is when it was taken, and says nothing of when its rows came to be.
    if (isSnapshot && latest === undefined) editor.put(key, -Infinity, row);
    if (isSnapshot && latest === undefined && !hasTwoClocks) return;
    // The clocks of a row and a delete may differ, so the log's order decides between them.
    const follows = hasTwoClocks && latest !== undefined && (latest.isDelete || row.length === 0);
    editor.put(key, follows ? Math.max(timeMs, latest.timeMs) : timeMs, row);
  }

  #isShared(recordKey: Buffer): boolean {
    return this.editor.findLink(sharedKeyLinkName(recordKey)) !== undefined;
  }

  #findOwner(rowKey: Buffer): Link | undefined {
    return findLink(this.editor, rowLinkName(rowKey));
  }

  #link(name: Buffer, link: Link | undefined): void {
    this.editor.putLink(name, link === undefined ? NO_BYTES : encodeLink(link), this.context.wallMs);
  }

  /** Returns a change's commit position only where it is needed, which keeps links short. */
  #findCommit(change: number): CommitPosition | undefined {
    const isNeeded = this.context.hasOtherPartitions || this.changes.records?.hasOtherKey;
    return isNeeded ? this.changes.details?.[change]?.commit : undefined;
  }

  #timeOf(change: number): number {
    return this.changes.times?.[change] ?? this.context.wallMs;
  }
}

export function rowBytesAt({ bytes, spans }: Rows, change: number): Buffer {
  return bytes.subarray(spans[change * 2], spans[change * 2 + 1]);
}

export function recordKeyAt({ records }: Rows, change: number): Buffer | undefined {
  return records?.keyOf(records.recordOf(change));
}
