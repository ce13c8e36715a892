import { RecordError } from "../../base/errors.js";
import { isObject } from "../../base/json.js";
import { quote } from "../../base/wording.js";
import { Op } from "../../model/row.js";
import { splitArray } from "../json/text.js";
import { convertValue, formatBinary, PLAIN_SPELLING } from "../rows/types.js";
import { type CdcFormat, type CdcFormatContext, memoizeLast, parseCount, parseWord } from "./contract.js";
import { createRecoders, type Recoder } from "./recoders.js";

const OPS = new Map<string | undefined, Op>([
  ["INSERT", Op.upsert],
  ["UPDATE", Op.upsert],
  ["INIT", Op.snapshot],
  ["DELETE", Op.delete],
  ["TRUNCATE", Op.truncate],
]);

/** Canal's flat message, which has any number of rows, and sends every value as text. */
export function canal(context: CdcFormatContext): CdcFormat {
  const recodersOf = memoizeLast((json) => {
    const types: unknown = JSON.parse(json);
    const entries = isObject(types) ? Object.entries(types) : [];
    return createRecoders(entries, ([column, type]) => [
      column,
      typeof type === "string" ? recoderOf(type, column, context) : undefined,
    ]);
  });
  return {
    paths: ["type", "data", "old", "mysqlType", "es", "ts", "isDdl", "database", "table"].map((name) => [name]),
    read([type, data, old, mysqlType = "{}", committedAt, sentAt, isDdl, ...table]) {
      const op = OPS.get(parseWord(type));
      if (op === undefined && type !== undefined && (isDdl === "true" || (isDdl === "false" && data === undefined)))
        return undefined;
      const rows = op === Op.truncate ? ["{}"] : listOf(data);
      if (op === undefined || rows === undefined) return notCanal(op === undefined ? type : undefined);
      const olds = listOf(old);
      return {
        op,
        rows: rows.map((row, i) => ({ row, old: op === Op.upsert ? olds?.[i] : undefined })),
        time: parseCount(committedAt) ?? parseCount(sentAt),
        table: table.map(parseWord),
        recoders: recodersOf(mysqlType),
      };
    },
  };
}

function listOf(json: string | undefined): string[] | undefined {
  return json === undefined ? undefined : splitArray(Buffer.from(json))?.map(String);
}

function notCanal(type: string | undefined): RecordError {
  const problem =
    type === undefined ? 'It has no "type", or no list in "data"' : `Its "type" is ${quote(parseWord(type)!)}`;
  return new RecordError("invalid-event", `${problem}, so it is no change of Canal's. Check changeFormat.`);
}

/** As from MySQL itself, a value that JSON has no form for, such as 0000-00-00, stays text. */
function recoderOf(mysqlType: string, column: string, { spelling, typeOf }: CdcFormatContext): Recoder | undefined {
  const type = /^[a-z]*/.exec(mysqlType.toLowerCase())![0];
  if (
    /^((tiny|small|medium|big)?int|integer|serial|bool(ean)?|bit|year|dec(imal)?|numeric|fixed|float|double|real)$/.test(
      type,
    )
  ) {
    return (json) => convertValue(json, "number", PLAIN_SPELLING) ?? json;
  }
  if (type === "datetime" || type === "timestamp") return (json) => convertValue(json, "timestamp", spelling) ?? json;
  // Each byte is sent as a character.
  if (/binary|blob/.test(type))
    return (json) => JSON.stringify(formatBinary(Buffer.from(parseWord(json)!, "latin1"), typeOf(column)));
  const labels = Array.from(mysqlType.matchAll(/'((?:[^']|'')*)'/g), ([, label]) => label!.replaceAll("''", "'"));
  if (labels.length === 0 || (type !== "enum" && type !== "set")) return undefined;
  // An enum is sent as its label's position, from 1, and a set as a bit for each label.
  return (json) => {
    if (!/^"-?\d{1,20}"$/.test(json)) return json;
    const number = BigInt(parseWord(json)!);
    const chosen = labels.filter((_, i) => (type === "enum" ? number === BigInt(i + 1) : (number >> BigInt(i)) & 1n));
    return chosen.length === 0 && number !== 0n ? json : JSON.stringify(chosen.join());
  };
}
