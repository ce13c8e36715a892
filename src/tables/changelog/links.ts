// What a changelog on Kafka remembers beside its rows. docs/storage.md gives the format, which every later release must read.
import { NO_BYTES } from "../../base/bytes.js";
import type { CommitPosition } from "../../model/row.js";
import type { ChangelogReader } from "../../state/stores.js";

/**
 * Which record last wrote a row. It is stored under the record's key, so that a tombstone finds the row. Where that key
 * does not identify the row, it is also stored under `rowLinkName`, so that the row's owner can be found.
 */
export interface Link {
  readonly rowKey: Buffer;
  readonly commit: CommitPosition | undefined;
  /** Under `rowLinkName`, the key of the record. */
  readonly recordKey?: Buffer | undefined;
  /** Under a record's key, its row, if another record has taken the row's key. A later update may need its values. */
  readonly displacedRow?: Buffer | undefined;
}

/** It says what follows. After the header and the row's key, the last two have the member that they name. */
const Tag = { rowKeyOnly: 0, recordKey: 1, displacedRow: 2 } as const;
/** The tag, the commit's time and sequence, and the length of the row's key. */
const HEADER_BYTES = 21;

/** A link of this name says that several rows have shared a record key, which therefore identifies none of them. */
export function sharedKeyLinkName(recordKey: Buffer): Buffer {
  return Buffer.concat([Buffer.of(0xfe), recordKey]);
}

/** No record key in JSON or in UTF-8 starts with FE or FF. */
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
  return {
    rowKey: value.subarray(HEADER_BYTES, end),
    commit,
    [value[0] === Tag.recordKey ? "recordKey" : "displacedRow"]: tail,
  };
}
