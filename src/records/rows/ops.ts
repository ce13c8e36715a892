// The plain change format: each record is a whole row, and its `_op` may say that it deletes.
import { Fault } from "../../core/errors.js";
import { Op } from "../../core/row.js";
import { quote } from "../../core/wording.js";
import type { Checked } from "../formats/faults.js";
import { textOf } from "../formats/json-text.js";
import type { Columns } from "./columns.js";

export const OP_COLUMN = "_op";

const OPS = new Map<string, Op>([
  ["delete", Op.delete],
  ...["insert", "update", "upsert", ""].map((name): [string, Op] => [name, Op.upsert]),
]);

/** A word that is not known is a fault, since `"d"` or `"-D"` would otherwise bring back the row that it deletes. */
export function opsOf({ bytes, tape }: Checked, columns: Columns): { ops: Uint8Array; faults: Map<number, Fault> } {
  const faults = new Map<number, Fault>();
  const column = columns.names.indexOf(OP_COLUMN);
  const ops = new Uint8Array(tape.words.length / tape.stride);
  for (let row = 0; row < ops.length; row++) {
    const cell = columns.cellOf(tape, row, column);
    if (tape.words[cell + 1] === 0) continue;
    const name = textOf(bytes.toString("utf8", tape.words[cell], tape.words[cell + 1])) ?? "";
    const op = OPS.get(name.toLowerCase());
    if (op !== undefined) ops[row] = op;
    else
      faults.set(row, new Fault("invalid-event", `Its _op is ${quote(name)}. Use insert, update, upsert or delete.`));
  }
  return { ops, faults };
}
