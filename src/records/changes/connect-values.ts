// From the ways in which Debezium and Kafka Connect send values to those in which a database's rows have them.
import { scaledDecimalOf } from "../../core/decimal.js";
import { isObject } from "../../core/json.js";
import { dateOf, NANOS_PER, timeOf, timestampOf } from "../../core/time/counts.js";
import { elementsOf, membersOf } from "../formats/json-text.js";
import { convert, textOfBinary } from "../rows/types.js";
import type { FormatContext } from "./format.js";
import { type Recoder, type Recoders, recode, recodersWith } from "./recoders.js";

/** It comes from outside, so any part of it may be missing, or of another type. */
interface Schema {
  readonly type?: string;
  readonly name?: unknown;
  readonly field?: string;
  readonly fields?: readonly Schema[];
  readonly items?: Schema;
  readonly parameters?: { readonly scale?: string };
}

const TIME_TYPE =
  /^(?:io\.debezium\.time|org\.apache\.kafka\.connect\.data)\.(Micro|Nano|Zoned)?(Date|Time|Timestamp)$/;
const BASE64 = /^"[A-Za-z\d+/]*={0,2}"$/;
/** No database has more, and `1e9` would be spelled out. */
const MAX_SCALE = 16_383;

export function recodersOfSchema(envelope: unknown, context: FormatContext): Recoders {
  const row = fieldsOf(envelope).find(({ field }) => field === "after" || field === "before");
  return recodersOf(row, context, context.typeOf);
}

/** Without a schema, a number in a column that is typed as a time is told by its size. */
export function recodersOfTypes(context: FormatContext): Recoders {
  const byType: Readonly<Record<string, Recoder>> = {
    date: (json) => (/^-?\d{1,7}$/.test(json) ? `"${dateOf(Number(json))}"` : json),
    timestamp(json) {
      const digits = /^-?(\d+)$/.exec(json)?.[1]?.length;
      return digits === undefined
        ? json
        : wallTime(json, digits > 18 ? "NANOS" : digits > 15 ? "MICROS" : "MILLIS", context);
    },
  };
  return recodersWith(context.typedColumns, (column) => [column, byType[context.typeOf(column)!]]);
}

function recodersOf(struct: unknown, context: FormatContext, typeOf?: FormatContext["typeOf"]): Recoders {
  return recodersWith(fieldsOf(struct), (schema) => {
    const type = typeOf?.(schema.field!);
    const isText = type !== undefined && schema.type === "bytes" && schema.name === undefined;
    return [
      schema.field!,
      isText ? (json) => JSON.stringify(textOfBinary(bytesOf(json), type)) : recoderOf(schema, context),
    ];
  });
}

function recoderOf({ type, name, parameters, items, fields }: Schema, context: FormatContext): Recoder | undefined {
  const [, precision, kind] = TIME_TYPE.exec(typeof name === "string" ? name : "") ?? [];
  const unit = precision === "Nano" ? "NANOS" : precision === "Micro" ? "MICROS" : "MILLIS";
  if (precision === "Zoned")
    return (json) => (kind === "Timestamp" && convert(json, "timestamp", context.spelling)) || json;
  if (kind === "Date") return (json) => `"${dateOf(Number(BigInt(json)))}"`;
  if (kind === "Time")
    return (json) => `"${json.startsWith("-") ? "-" : ""}${timeOf(BigInt(json.replace("-", "")) * NANOS_PER[unit])}"`;
  if (kind === "Timestamp") return (json) => wallTime(json, unit, context);
  if (name === "org.apache.kafka.connect.data.Decimal") return (json) => decimalOf(json, parameters?.scale);
  if (name === "io.debezium.data.VariableScaleDecimal") {
    return (json) => {
      const members = membersOf(json);
      return decimalOf(members.get("value")!, members.get("scale"));
    };
  }
  const element = type === "array" && isObject(items) ? recoderOf(items, context) : undefined;
  if (element !== undefined) {
    return (json) =>
      `[${elementsOf(Buffer.from(json))!.map((one) => (String(one) === "null" ? one : element(String(one))))}]`;
  }
  const members = recodersOf({ fields }, context);
  return members.size === 0 ? undefined : (json) => recode(membersOf(json), members);
}

/** A column without a zone, sent as if it were in UTC. */
function wallTime(json: string, unit: keyof typeof NANOS_PER, { spelling }: FormatContext): string {
  const text = `"${timestampOf(BigInt(json) * NANOS_PER[unit])}"`;
  return convert(text, "timestamp", spelling) ?? text;
}

/** With `decimal.format` set to NUMERIC it is sent as a number. */
function decimalOf(json: string, scale = "0"): string {
  if (!json.startsWith('"')) return json;
  if (!(Number.isInteger(Number(scale)) && Math.abs(Number(scale)) <= MAX_SCALE)) throw new RangeError();
  return scaledDecimalOf(bytesOf(json), Number(scale));
}

function bytesOf(json: string): Buffer {
  const text = json.replaceAll("\\/", "/");
  if (!BASE64.test(text) || text.length % 4 !== 2) throw new SyntaxError();
  return Buffer.from(text.slice(1, -1), "base64");
}

function fieldsOf(struct: unknown): readonly Schema[] {
  return isObject(struct) && Array.isArray(struct.fields) ? struct.fields.filter(isObject) : [];
}
