import { Fault } from "../../core/errors.js";
import { Op } from "../../core/row.js";
import { quote } from "../../core/wording.js";
import { recodersOfSchema, recodersOfTypes } from "./connect-values.js";
import { type CdcFormat, countOf, type FormatContext, lastOf, wordOf } from "./format.js";

const SOURCE = ["ts_ms", "snapshot", "db", "schema", "table"].map((name) => ["source", name]);
const ENVELOPE = [["op"], ["before"], ["after"], ["ts_ms"], ["ddl"], ...SOURCE];
const OPS = new Map<string | undefined, Op>([
  ["c", Op.upsert],
  ["u", Op.upsert],
  ["r", Op.snapshot],
  ["d", Op.delete],
  ["t", Op.truncate],
]);

const NO_SCHEMA =
  "its Debezium records have no schema, so values are taken as sent: decimals may be base64, and dates counts of days. " +
  'Give dates and timestamps "types", and set the connector\'s decimal.handling.mode to string; or turn schemas on.';

/** Debezium's envelope, alone or as the `payload` beside Kafka Connect's `schema`. */
export function debezium(context: FormatContext): CdcFormat {
  const bySchema = lastOf((schema) => recodersOfSchema(JSON.parse(schema), context));
  const byTypes = recodersOfTypes(context);
  return {
    paths: [["schema"], [], ...ENVELOPE.map((path) => ["payload", ...path]), ...ENVELOPE],
    read([schema, whole, ...values]) {
      const wrapped = values.slice(0, ENVELOPE.length);
      const [letter, before, after, sentAt, ddl, committedAt, snapshot, ...table] = wrapped.some(Boolean)
        ? wrapped
        : values.slice(ENVELOPE.length);
      const op = OPS.get(wordOf(letter));
      // A logical message, a change of the schema, or the tombstone that follows a delete.
      if (letter === '"m"' || (letter === undefined && (ddl !== undefined || /"payload":\s*null/.test(whole!))))
        return undefined;
      if (op === undefined) return notDebezium(letter);
      if (schema === undefined) context.warn(NO_SCHEMA);
      const row = op === Op.truncate ? "{}" : op === Op.delete ? before : after;
      if (row === undefined)
        return op === Op.delete ? NO_BEFORE : new Fault("invalid-event", 'The change has no "after".');
      return {
        // Early connectors mark a snapshot's rows only in `source`.
        op: op === Op.upsert && /true|first|last/.test(snapshot ?? "") ? Op.snapshot : op,
        rows: [{ row, old: letter === '"u"' ? before : undefined }],
        time: countOf(committedAt) ?? countOf(sentAt),
        table: table.map(wordOf),
        recoders: schema === undefined ? byTypes : bySchema(schema),
      };
    },
  };
}

const NO_BEFORE = new Fault(
  "invalid-key",
  'The delete has no "before", and so no key. In PostgreSQL, give the table a primary key or REPLICA IDENTITY FULL.',
);

function notDebezium(letter: string | undefined): Fault {
  const problem = letter === undefined ? 'It has no "op"' : `Its "op" is ${quote(wordOf(letter)!)}`;
  return new Fault("invalid-event", `${problem}, so it is no change of Debezium's. Check changeFormat.`);
}
