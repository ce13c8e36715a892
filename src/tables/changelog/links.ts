// Links between Kafka record keys and rows. docs/storage.md gives the format, which every later release must read.
import { NO_BYTES } from "../../base/bytes.js";
import type { CommitPosition } from "../../model/row.js";
import type { ChangelogReader } from "../../state/stores.js";

/**
 * Records which Kafka record last wrote a row. A link is stored under the record key, so that a tombstone finds the
 * row. If the record key does not identify the row, a link under `rowLinkName` also names the row's owner.
 */
export interface Link {
  readonly rowKey: Buffer;
  readonly commit: CommitPosition | undefined;
  /** In a link under `rowLinkName`, the key of the record that owns the row. */
  readonly recordKey?: Buffer | undefined;
  /** The record's row, if another record has taken the row's key. A later update may need its values. */
  readonly displacedRow?: Buffer | undefined;
}

/** The first byte of a link. The last two tags name the member that follows the header and the row's key. */
const Tag = { rowKeyOnly: 0, recordKey: 1, displacedRow: 2 } as const;
/** The tag, the commit's time and sequence, and the length of the row's key. */
const HEADER_BYTES = 21;

/** Returns the name of the link that marks a record key as shared by several rows, and so identifying none. */
export function sharedKeyLinkName(recordKey: Buffer): Buffer {
  return Buffer.concat([Buffer.of(0xfe), recordKey]);
}

/** Returns the name of a row's owner link. No record key in JSON or UTF-8 starts with FE or FF, so names differ. */
export function rowLinkName(rowKey: Buffer): Buffer {
  return Buffer.concat([Buffer.of(0xff), rowKey]);
}

export function findLink(store: ChangelogReader, name: Buffer): Link | undefined {
  const value = store.findLink(name);
  return value && decodeLink(value);
}

export function encodeLink({ rowKey, commit, recordKey, displacedRow }: Link): Buffer {
  const tail = displacedRow ?? recordKey ?? NO_BYTES;
  if (commit === undefined && tail.length === 0) return Buffer.concat([Buffer.of(Tag.rowKeyOnly), rowKey]);
  const value = Buffer.allocUnsafe(HEADER_BYTES + rowKey.length + tail.length);
  value[0] = displacedRow ? Tag.displacedRow : Tag.recordKey;
  value.writeDoubleLE(commit?.timeMs ?? Number.NaN, 1);
  value.writeDoubleLE(commit?.sequence ?? Number.NaN, 9);
  value.writeUInt32LE(rowKey.length, 17);
  value.set(rowKey, HEADER_BYTES);
  value.set(tail, HEADER_BYTES + rowKey.length);
  return value;
}

export function decodeLink(value: Buffer): Link {
  if (value[0] === Tag.rowKeyOnly) return { rowKey: value.subarray(1), commit: undefined };
  const [timeMs, sequence, end] = [value.readDoubleLE(1), value.readDoubleLE(9), HEADER_BYTES + value.readUInt32LE(17)];
  const commit = Number.isNaN(timeMs) ? undefined : { timeMs, sequence };
  const tail = end < value.length ? value.subarray(end) : undefined;
  const rowKey = value.subarray(HEADER_BYTES, end);
  return value[0] === Tag.recordKey ? { rowKey, commit, recordKey: tail } : { rowKey, commit, displacedRow: tail };
}
