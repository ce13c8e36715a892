// The plain change format: each record is a whole row, and a column of it may say that it is a delete.
import { RecordError } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import { OP_COLUMN, OPS_BY_NAME, Op } from "../../model/row.js";
import { unquote } from "../json/text.js";
import type { ValidatedObjects } from "../json/validation.js";
import type { Columns } from "./columns.js";

/** Debezium's ExtractNewRecordState transform sets this column to "true" in the last row of a deleted key. */
export const DELETED_COLUMN = "__deleted";

/** Which columns say what a row does. */
export interface OpFormat {
  readonly columns: readonly string[];
  /** Whether an `_op` that is not known is an ordinary value, and not a fault. */
  readonly allowsUnknown: boolean;
}

/** An unknown `_op` is a fault here, since `"d"` or `"-D"` would otherwise bring back the row that it deletes. */
export const CHANGELOG_OPS: OpFormat = { columns: [OP_COLUMN, DELETED_COLUMN], allowsUnknown: false };
/** For rows that are written to a store, which may be meant to keep such columns as data. */
export const WRITTEN_OPS: OpFormat = { columns: [OP_COLUMN], allowsUnknown: true };

export function readOps(
  { bytes, tape }: ValidatedObjects,
  columns: Columns,
  format: OpFormat,
): { ops: Uint8Array; faults: Map<number, RecordError> } {
  const faults = new Map<number, RecordError>();
  const ops = new Uint8Array(tape.words.length / tape.stride);
  for (const name of format.columns) {
    const column = columns.names.indexOf(name);
    for (let row = 0; row < ops.length; row++) {
      const cell = columns.cellOf(tape, row, column);
      if (tape.words[cell + 1] === 0) continue;
      const text = unquote(bytes.toString("utf8", tape.words[cell], tape.words[cell + 1])) ?? "";
      const op = name === OP_COLUMN ? OPS_BY_NAME.get(text.toLowerCase()) : readDeletedFlag(text);
      if (op === Op.delete) ops[row] = op;
      else if (op === undefined && !format.allowsUnknown)
        faults.set(
          row,
          new RecordError("invalid-event", `Its _op is ${quote(text)}. Use insert, update, upsert or delete.`),
        );
    }
  }
  return { ops, faults };
}

export function readDeletedFlag(text: string): Op {
  return text.toLowerCase() === "true" ? Op.delete : Op.upsert;
}
