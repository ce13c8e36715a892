// What one partition's changes do to a changelog's store.
import { NO_BYTES } from "../../core/bytes.js";
import { type CommitPosition, Op, type Rows } from "../../core/row.js";
import { HAS_KEY } from "../../core/status.js";
import type { Editor, Truncate } from "../../state/stores.js";
import { findLaterTruncate, isCommittedBefore } from "./commit-order.js";
import { decodeLink, encodeLink, findLink, type Link, rowLinkName } from "./links.js";

export interface ApplierContext {
  /** The wall time. Without versions it is each row's time, which `ttl` counts from. */
  readonly nowMs: number;
  /** Whether rows have times of their own, and deletes those of their commits. */
  readonly hasTwoClocks: boolean;
  readonly partition: string;
  /** Whether the log has other partitions, whose changes may be read before or after their turn. */
  readonly hasOtherPartitions: boolean;
  readonly truncates: readonly Truncate[];
  /** By change, the rows that take the place of those that were sent. */
  readonly filledRows: ReadonlyMap<number, Buffer>;
}

export class ChangeApplier {
  constructor(
    private readonly editor: Editor,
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
    const recordKey = recordKeyAt(changes, change);
    const commit = this.#findCommit(change);
    const hasOtherKey = recordKey !== undefined && changes.records!.hasOtherKey;
    if (hasOtherKey && changes.details![change]!.mayLackOldKey) {
      const oldKey = findLink(editor, recordKey)?.rowKey;
      if (oldKey?.equals(rowKey) === false) this.#deleteOwned(oldKey, recordKey, this.#timeOf(change));
    }
    // A key can pass from one primary key to another, whose change may have been read first.
    const isSuperseded = hasOtherKey && this.#isTakenLater(rowKey, recordKey, commit);
    if (recordKey !== undefined) this.#link(recordKey, { rowKey, recordKey: NO_BYTES, commit });
    if (!isSuperseded && (hasOtherKey || (recordKey === undefined && commit !== undefined)))
      this.#link(rowLinkName(rowKey), { rowKey, recordKey: recordKey ?? NO_BYTES, commit });
    if (isSuperseded && changes.times === undefined) return;
    this.#put(change, rowKey, context.filledRows.get(change) ?? rowBytesAt(changes, change));
    const truncate = findLaterTruncate(context.truncates, context.partition, commit);
    // Only a table with versions is given such a change, which is history by now.
    if (truncate !== undefined) editor.put(rowKey, Math.max(truncate.commit.timeMs, this.#timeOf(change)), NO_BYTES);
  }

  #delete(change: number): void {
    const { editor, changes } = this;
    const given = changes.keys.statuses[change] === HAS_KEY ? changes.keys.bytesAt(change) : undefined;
    const recordKey = recordKeyAt(changes, change);
    if (recordKey !== undefined && (given === undefined || changes.records!.hasOtherKey)) {
      // What the change gives for a column outside the primary key may be only a dummy.
      const isOwn = given !== undefined && this.#findOwner(given)?.recordKey.equals(recordKey);
      const rowKey = isOwn ? given : (findLink(editor, recordKey)?.rowKey ?? given);
      if (rowKey !== undefined) this.#deleteOwned(rowKey, recordKey, this.#timeOf(change));
    } else {
      this.#put(change, given!, NO_BYTES);
      if (changes.records !== undefined && recordKey === undefined) this.#link(rowLinkName(given!), undefined);
    }
    if (recordKey !== undefined) this.#link(recordKey, undefined);
  }

  #applyTombstone({ record, timeMs }: { readonly record: number; readonly timeMs: number }): void {
    const recordKey = this.changes.records!.keyOf(record)!;
    const rowKey = findLink(this.editor, recordKey)?.rowKey;
    if (rowKey !== undefined) this.#deleteOwned(rowKey, recordKey, this.changes.times ? timeMs : this.context.nowMs);
    this.#link(recordKey, undefined);
  }

  /** It spares a row that another record has written since. A delete's clock need not be its row's, so it is put no earlier. */
  #deleteOwned(rowKey: Buffer, recordKey: Buffer, timeMs: number): void {
    const { editor } = this;
    const owner = this.#findOwner(rowKey);
    const latest = editor.latest(rowKey);
    if (latest === undefined) return;
    if (owner === undefined || owner.recordKey.equals(recordKey)) {
      editor.put(rowKey, Math.max(timeMs, latest.timeMs), NO_BYTES);
      if (owner !== undefined) this.#link(rowLinkName(rowKey), undefined);
    } else if (this.changes.times !== undefined && timeMs < latest.timeMs) editor.put(rowKey, timeMs, NO_BYTES);
  }

  /** The rows that other partitions wrote after the truncate, and that were read before it, are put back. */
  #truncate(change: number): void {
    const { editor } = this;
    const [commit, timeMs] = [this.#findCommit(change), this.#timeOf(change)];
    const laterKeys: Buffer[] = [];
    editor.removeLinks((value) => {
      const link = decodeLink(value);
      const isLater = isCommittedBefore(commit, link.commit);
      if (isLater) laterKeys.push(link.rowKey);
      return !isLater;
    });
    const laterRows = laterKeys.flatMap((key) => {
      const row = editor.findRow(key);
      return row ? { key, row, rowMs: editor.latest(key)!.timeMs } : [];
    });
    editor.truncate(timeMs);
    const hasVersions = this.changes.times !== undefined;
    for (const { key, row, rowMs } of laterRows) {
      if (hasVersions && (editor.latest(key, timeMs)?.timeMs ?? timeMs) < timeMs) editor.put(key, timeMs, NO_BYTES);
      editor.put(key, hasVersions ? Math.max(rowMs, timeMs) : rowMs, row);
    }
  }

  #put(change: number, key: Buffer, row: Buffer): void {
    const { editor } = this;
    const { hasTwoClocks } = this.context;
    const timeMs = this.#timeOf(change);
    const isSnapshot = this.changes.times !== undefined && this.changes.ops![change] === Op.snapshot;
    const latest = isSnapshot || hasTwoClocks ? editor.latest(key) : undefined;
    // A snapshot's time is when it was taken, and says nothing of when its rows came to be.
    if (isSnapshot && latest === undefined) editor.put(key, -Infinity, row);
    if (isSnapshot && latest === undefined && !hasTwoClocks) return;
    // Between a row and a delete, whose clocks may differ, it is the log's order that holds.
    const follows = hasTwoClocks && latest !== undefined && (latest.isDelete || row.length === 0);
    editor.put(key, follows ? Math.max(timeMs, latest.timeMs) : timeMs, row);
  }

  #isTakenLater(rowKey: Buffer, recordKey: Buffer, commit: CommitPosition | undefined): boolean {
    const owner = this.#findOwner(rowKey);
    return owner !== undefined && !owner.recordKey.equals(recordKey) && isCommittedBefore(commit, owner.commit);
  }

  #findOwner(rowKey: Buffer): Link | undefined {
    return findLink(this.editor, rowLinkName(rowKey));
  }

  #link(name: Buffer, link: Link | undefined): void {
    this.editor.putLink(name, link === undefined ? NO_BYTES : encodeLink(link), this.context.nowMs);
  }

  /** Undefined where the order of reading is the order of commits. */
  #findCommit(change: number): CommitPosition | undefined {
    return this.context.hasOtherPartitions ? this.changes.details?.[change]?.commit : undefined;
  }

  #timeOf(change: number): number {
    return this.changes.times?.[change] ?? this.context.nowMs;
  }
}

export function rowBytesAt({ bytes, spans }: Rows, change: number): Buffer {
  return bytes.subarray(spans[change * 2], spans[change * 2 + 1]);
}

export function recordKeyAt({ records }: Rows, change: number): Buffer | undefined {
  return records?.keyOf(records.recordOf(change));
}
