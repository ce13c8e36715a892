// Fills in the values that a log left out of an update because they did not change, from the row's last version.

import { RecordError } from "../../base/errors.js";
import { splitMembers } from "../../base/json-outline.js";
import { isWithin } from "../../base/path.js";
import { type CommitPosition, Op, type Rows } from "../../model/row.js";
import type { ChangelogReader } from "../../state/stores.js";
import type { RowRules } from "../row-rules.js";
import { recordKeyAt, rowBytesAt } from "./applier.js";
import { isTruncatedBetween, type Truncates } from "./commit-order.js";
import { findLink, sharedKeyLinkName } from "./links.js";

const NO_LAST_VALUE = new RecordError(
  "invalid-event",
  'It omits a large (TOAST) value that did not change, and no earlier row has it. Give the table REPLICA IDENTITY FULL, or leave the value out of "columns".',
);

/**
 * Returns the changes that can be applied, and the complete rows of those that lacked values. It only reads the store,
 * so a bad change leaves the store unchanged.
 * @throws BadRowError for a change whose row has no last version, unless bad rows are skipped.
 */
export function fillUnchangedValues(
  changes: Rows,
  all: readonly number[],
  store: ChangelogReader,
  rules: RowRules,
  truncates: Truncates,
): { readonly chosen: readonly number[]; readonly filledRows: ReadonlyMap<number, Buffer> } {
  const { ops, details, records, times, locate } = changes;
  const filledRows = new Map<number, Buffer>();
  if (!details?.some(({ unchangedColumns }) => unchangedColumns)) return { chosen: all, filledRows };
  /** The rows written by earlier changes in this batch, by primary key or row key. A delete leaves undefined. */
  const pending = new Map<string, Buffer | undefined>();
  let isTruncated = false;
  const sharedInBatch = records?.hasOtherKey ? findSharedKeys(changes, all, truncates) : undefined;
  /** If the primary key is not the table's key, an update may change the latter, so the record key finds the row. */
  const findPrimaryKey = (change: number): Buffer | undefined => {
    const recordKey = sharedInBatch && recordKeyAt(changes, change);
    if (recordKey === undefined || sharedInBatch!.has(recordKey.toString("latin1"))) return undefined;
    return store.findLink(sharedKeyLinkName(recordKey)) ? undefined : recordKey;
  };

  const chosen = all.filter((change) => {
    const { unchangedColumns } = details[change]!;
    if (ops![change] === Op.truncate) {
      pending.clear();
      isTruncated = true;
      return true;
    }
    const recordKey = findPrimaryKey(change);
    const key = changes.keys.bytesAt(change);
    const identity = (recordKey ?? key).toString("latin1");
    if (unchangedColumns !== undefined) {
      const link = recordKey && findLink(store, recordKey);
      const rowKey = link?.rowKey ?? key;
      const findStored = () => link?.displacedRow ?? store.findRow(rowKey) ?? store.findRow(rowKey, times?.[change]);
      const last = pending.has(identity) || isTruncated ? pending.get(identity) : findStored();
      if (last === undefined) {
        rules.skipOrThrow(locate(change), NO_LAST_VALUE);
        return false;
      }
      filledRows.set(change, copyColumns(rowBytesAt(changes, change), last, unchangedColumns));
    }
    if (ops![change] === Op.delete) pending.set(identity, undefined);
    else pending.set(identity, filledRows.get(change) ?? rowBytesAt(changes, change));
    return true;
  });
  return { chosen, filledRows };
}

/** Returns the record keys under which a batch inserts two rows, with no delete or truncate between them. */
function findSharedKeys(changes: Rows, chosen: readonly number[], truncates: Truncates): Set<string | undefined> {
  const lastCommits = new Map<string | undefined, CommitPosition | undefined>();
  const shared = new Set<string | undefined>();
  for (const change of chosen) {
    const recordKey = recordKeyAt(changes, change)?.toString("latin1");
    const op = changes.ops![change];
    const { commit, mayLackOldKey } = changes.details![change]!;
    if (op === Op.truncate) lastCommits.clear();
    else if (op === Op.delete) lastCommits.delete(recordKey);
    else {
      const isLive = lastCommits.has(recordKey) && !isTruncatedBetween(truncates, lastCommits.get(recordKey), commit);
      if (isLive && !mayLackOldKey) shared.add(recordKey);
      lastCommits.set(recordKey, commit);
    }
  }
  return shared;
}

function copyColumns(row: Buffer, last: Buffer, columns: readonly string[]): Buffer {
  const old = splitMembers(last.toString());
  const members = Array.from(splitMembers(row.toString()), ([name, json]) => {
    const isUnchanged = columns.some((column) => isWithin(name, column));
    return `${JSON.stringify(name)}:${isUnchanged ? (old.get(name) ?? json) : json}`;
  });
  return Buffer.from(`{${members.join()}}`);
}
