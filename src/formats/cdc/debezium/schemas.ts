// From the ways in which Debezium and Kafka Connect send values to those in which a database's rows have them.
import { formatScaledDecimal } from "../../../base/decimal.js";
import { isObject } from "../../../base/json.js";
import { formatTimeOfDay, UNIT_NANOS } from "../../../base/time/counts.js";
import { splitArray, splitObject } from "../../json/text.js";
import { type ColumnType, convertValue, formatBinary } from "../../rows/types.js";
import type { CdcFormatContext } from "../contract.js";
import { createRecoders, type Recoder, type Recoders, recode } from "../recoders.js";
import { createTimestampDecoder, decodeDate, decodeTimestamp } from "./times.js";

/** It comes from outside, so any part of it may be missing, or of another type. */
interface ConnectSchema {
  readonly type?: string;
  readonly name?: unknown;
  readonly field?: string;
  readonly fields?: readonly ConnectSchema[];
  readonly items?: ConnectSchema;
  readonly parameters?: Readonly<Record<string, string | undefined>>;
}

interface SchemaContext extends CdcFormatContext {
  readonly isPostgres: boolean;
}

const TIME_TYPE =
  /^(?:io\.debezium\.time|org\.apache\.kafka\.connect\.data)\.(Micro|Nano|Zoned)?(Date|Time|Timestamp)$/;
const BASE64 = /^"[A-Za-z\d+/]*={0,2}"$/;
/** No database has more, and `1e9` would be spelled out. */
const MAX_SCALE = 16_383;
/** The column's type in its database. A schema has it if the connector's `column.propagate.source.type` says so. */
const SOURCE_TYPE = "__debezium.source.column.type";
/** A `bit varying` without a limit is said to have two billion bits. */
const MAX_PADDED_BITS = 65_535;

/** The schema is that of an envelope, or of a flattened record. */
export function createSchemaRecoders(schema: unknown, context: CdcFormatContext, isFlattened: boolean): Recoders {
  const fields = fieldsOf(schema);
  const row = isFlattened ? schema : fields.find(({ field }) => field === "after" || field === "before");
  const isPostgres = fields.some(({ name }) => name === "io.debezium.connector.postgresql.Source");
  return recodersOf(row, { ...context, isPostgres }, context.typeOf);
}

/** Without a schema, only the table's `types` tells which numbers are dates and times. */
export function createTypeRecoders({ typings, spelling }: CdcFormatContext): Recoders {
  return createRecoders(typings, ([column, { type, format, unit }]) => {
    if (type === "timestamp" && format === undefined) return [column, createTimestampDecoder(column, unit, spelling)];
    return [
      column,
      type === "date" ? (json) => (/^-?(\d{1,7}|214\d{7})$/.test(json) ? decodeDate(json) : json) : undefined,
    ];
  });
}

function recodersOf(struct: unknown, context: SchemaContext, typeOf?: CdcFormatContext["typeOf"]): Recoders {
  return createRecoders(fieldsOf(struct), (schema) => [
    schema.field!,
    recoderOf(schema, context, typeOf?.(schema.field!)),
  ]);
}

/** `typed` is what the table's `types` says of the column. */
function recoderOf(schema: ConnectSchema, context: SchemaContext, typed?: ColumnType): Recoder | undefined {
  const { type, name, parameters, items, fields } = schema;
  const time = typeof name === "string" ? createTimeRecoder(name, context) : undefined;
  if (time !== undefined) return time;
  if (name === "org.apache.kafka.connect.data.Decimal") return (json) => decimalOf(json, parameters?.scale);
  if (name === "io.debezium.data.VariableScaleDecimal") {
    return (json) => {
      const members = splitObject(json);
      return decimalOf(members.get("value")!, members.get("scale"));
    };
  }
  // A type that the table gives such a column applies to the text that was sent.
  if (name === "io.debezium.data.Json" && typed === undefined)
    return (json) => convertValue(json, "json", context.spelling) ?? json;
  if (name === "io.debezium.data.Bits" && typed !== "string")
    return (json) => decodeBits(json, parameters?.length, context);
  if (type === "bytes" && name === undefined && typed !== undefined)
    return (json) => JSON.stringify(formatBinary(bytesOf(json), typed));
  if (type === "int64" && /UNSIGNED|^SERIAL/.test(String(parameters?.[SOURCE_TYPE])) && !context.isPostgres)
    return (json) => String(BigInt.asUintN(64, BigInt(json)));
  const element =
    type === "array" && isObject(items) ? recoderOf(items, context, typed === "json" ? undefined : typed) : undefined;
  if (element !== undefined) {
    return (json) =>
      `[${splitArray(Buffer.from(json))!.map((one) => (String(one) === "null" ? one : element(String(one))))}]`;
  }
  const members = recodersOf({ fields }, context);
  return members.size === 0 ? undefined : (json) => recode(splitObject(json), members);
}

function createTimeRecoder(name: string, { spelling }: CdcFormatContext): Recoder | undefined {
  const [, precision, kind] = TIME_TYPE.exec(name) ?? [];
  const unit = precision === "Nano" ? "ns" : precision === "Micro" ? "us" : "ms";
  if (precision === "Zoned")
    return (json) => (kind === "Timestamp" && convertValue(json, "timestamp", spelling)) || json;
  if (kind === "Date") return decodeDate;
  if (kind === "Time")
    return (json) =>
      `"${json.startsWith("-") ? "-" : ""}${formatTimeOfDay(BigInt(json.replace("-", "")) * UNIT_NANOS[unit])}"`;
  return kind === "Timestamp" ? (json) => decodeTimestamp(json, unit, spelling) : undefined;
}

/** The bytes are little-endian. MySQL's `BIT` is a number, and PostgreSQL's is a string of its digits. */
function decodeBits(json: string, length: string | undefined, { isPostgres }: SchemaContext): string {
  const bits = BigInt(`0x0${bytesOf(json).reverse().toString("hex")}`);
  if (!isPostgres) return String(bits);
  return `"${bits.toString(2).padStart(Number(length) <= MAX_PADDED_BITS ? Number(length) : 0, "0")}"`;
}

/** With `decimal.format` set to NUMERIC it is sent as a number. */
function decimalOf(json: string, scale = "0"): string {
  if (!json.startsWith('"')) return json;
  if (!(Number.isInteger(Number(scale)) && Math.abs(Number(scale)) <= MAX_SCALE)) throw new RangeError();
  return formatScaledDecimal(bytesOf(json), Number(scale));
}

function bytesOf(json: string): Buffer {
  const text = json.replaceAll("\\/", "/");
  if (!BASE64.test(text) || text.length % 4 !== 2) throw new SyntaxError();
  return Buffer.from(text.slice(1, -1), "base64");
}

function fieldsOf(struct: unknown): readonly ConnectSchema[] {
  return isObject(struct) && Array.isArray(struct.fields) ? struct.fields.filter(isObject) : [];
}
