import { RecordError } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import { Op } from "../../model/row.js";
import { type CdcFormat, parseCount, parseWord } from "./contract.js";

const OPS = new Map<string | undefined, Op>([
  ["insert", Op.upsert],
  ["update", Op.upsert],
  ["bootstrap-insert", Op.snapshot],
  ["delete", Op.delete],
]);
const ABOUT_NO_ROWS = /^"(bootstrap-(start|complete)|(database|table)-(create|alter|drop))"$/;

/** Maxwell's row events. They name no types, so values stay as they are sent. */
export function maxwell(): CdcFormat {
  const recoders = new Map();
  return {
    paths: ["type", "data", "old", "ts", "database", "table"].map((name) => [name]),
    read([type, row, old, committedAt, ...table]) {
      if (ABOUT_NO_ROWS.test(type ?? "")) return undefined;
      const op = OPS.get(parseWord(type));
      if (op === undefined || row === undefined) {
        const problem =
          op === undefined && type ? `Its "type" is ${quote(parseWord(type)!)}` : 'It has no "type", or no "data"';
        return new RecordError("invalid-event", `${problem}, so it is no change of Maxwell's. Check changeFormat.`);
      }
      const seconds = parseCount(committedAt);
      return { op, rows: [{ row, old }], time: seconds && seconds * 1000, table: table.map(parseWord), recoders };
    },
  };
}
