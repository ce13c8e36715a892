// What a changelog on Kafka remembers beside its rows. docs/storage.md gives the format, which every later release must read.
import { NO_BYTES } from "../../core/bytes.js";
import type { CommitPosition } from "../../core/row.js";
import type { ChangeReader } from "../../state/stores.js";

/**
 * Which record last wrote a row. It is stored under the record's key, so that a tombstone finds the row. Where that key
 * does not identify the row, it is also stored under `rowLinkName`, so that the row's owner can be found.
 */
export interface Link {
  readonly rowKey: Buffer;
  /** Empty for a record without a key, and in a link that is stored only under it. */
  readonly recordKey: Buffer;
  readonly commit: CommitPosition | undefined;
}

const Tag = { rowKeyOnly: 0, full: 1 } as const;
/** The tag, the commit's time and sequence, and the length of the row's key. */
const HEADER_BYTES = 21;

/** No record key in JSON or in UTF-8 starts with this byte. */
export function rowLinkName(rowKey: Buffer): Buffer {
  return Buffer.concat([Buffer.of(0xff), rowKey]);
}

export function findLink(store: ChangeReader, name: Buffer): Link | undefined {
  const value = store.findLink(name);
  return value && decodeLink(value);
}

export function encodeLink({ rowKey, recordKey, commit }: Link): Buffer {
  if (commit === undefined && recordKey.length === 0) return Buffer.concat([Buffer.of(Tag.rowKeyOnly), rowKey]);
  const value = Buffer.allocUnsafe(HEADER_BYTES + rowKey.length + recordKey.length);
  value[0] = Tag.full;
  value.writeDoubleLE(commit?.timeMs ?? Number.NaN, 1);
  value.writeDoubleLE(commit?.sequence ?? Number.NaN, 9);
  value.writeUInt32LE(rowKey.length, 17);
  value.set(rowKey, HEADER_BYTES);
  value.set(recordKey, HEADER_BYTES + rowKey.length);
  return value;
}

export function decodeLink(value: Buffer): Link {
  if (value[0] === Tag.rowKeyOnly) return { rowKey: value.subarray(1), recordKey: NO_BYTES, commit: undefined };
  const [timeMs, sequence, end] = [value.readDoubleLE(1), value.readDoubleLE(9), HEADER_BYTES + value.readUInt32LE(17)];
  const commit = Number.isNaN(timeMs) ? undefined : { timeMs, sequence };
  return { rowKey: value.subarray(HEADER_BYTES, end), recordKey: value.subarray(end), commit };
}
