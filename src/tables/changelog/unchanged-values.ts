// Fills in the values that a log left out of an update because they did not change, from the row's last version.
import { Fault } from "../../core/errors.js";
import { memberTextsOf } from "../../core/outline.js";
import { isWithin } from "../../core/path.js";
import { Op, type Rows } from "../../core/row.js";
import type { ChangeReader } from "../../state/stores.js";
import type { RowRules } from "../row-rules.js";
import { recordKeyAt, rowBytesAt } from "./applier.js";
import { findLink } from "./links.js";

const NO_LAST_VALUE = new Fault(
  "invalid-event",
  'It lacks a large value that did not change, and no earlier row has it. Give the table REPLICA IDENTITY FULL, or leave the value out of "columns".',
);

/**
 * The chosen changes that can be applied, and the whole rows of those that lacked values. It only reads the store, so
 * that a bad change leaves all as it was.
 * @throws BadRowError for a change whose row has no last version, unless that is to be skipped.
 */
export function fillUnchangedValues(
  changes: Rows,
  all: readonly number[],
  store: ChangeReader,
  rules: RowRules,
): { readonly chosen: readonly number[]; readonly filledRows: ReadonlyMap<number, Buffer> } {
  const { ops, details, records, times, locate } = changes;
  const filledRows = new Map<number, Buffer>();
  if (!details?.some(({ unchangedColumns }) => unchangedColumns)) return { chosen: all, filledRows };
  /** The rows that earlier changes of this batch leave, by what identifies them. A delete leaves undefined. */
  const pending = new Map<string, Buffer | undefined>();
  let isTruncated = false;

  const chosen = all.filter((change) => {
    const { unchangedColumns } = details[change]!;
    if (ops![change] === Op.truncate) {
      pending.clear();
      isTruncated = true;
      return true;
    }
    // Under another primary key, the update may have changed the table's key too.
    const recordKey = records?.hasOtherKey ? recordKeyAt(changes, change) : undefined;
    const key = changes.keys.bytesAt(change);
    const identity = (recordKey ?? key).toString("latin1");
    if (unchangedColumns !== undefined) {
      const storedKey = (recordKey && findLink(store, recordKey)?.rowKey) ?? key;
      const last =
        pending.has(identity) || isTruncated
          ? pending.get(identity)
          : (store.findRow(storedKey) ?? store.findRow(storedKey, times?.[change]));
      if (last === undefined) {
        rules.skipOrThrow(locate(change), NO_LAST_VALUE);
        return false;
      }
      filledRows.set(change, copyColumns(rowBytesAt(changes, change), last, unchangedColumns));
    }
    pending.set(
      identity,
      ops![change] === Op.delete ? undefined : (filledRows.get(change) ?? rowBytesAt(changes, change)),
    );
    return true;
  });
  return { chosen, filledRows };
}

function copyColumns(row: Buffer, last: Buffer, columns: readonly string[]): Buffer {
  const old = memberTextsOf(last.toString());
  const members = Array.from(memberTextsOf(row.toString()), ([name, json]) => {
    const isUnchanged = columns.some((column) => isWithin(name, column));
    return `${JSON.stringify(name)}:${isUnchanged ? (old.get(name) ?? json) : json}`;
  });
  return Buffer.from(`{${members.join()}}`);
}
