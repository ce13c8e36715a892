// Converts values from the encodings of Debezium and Kafka Connect to the form that a database query returns.
import { formatScaledDecimal } from "../../../base/decimal.js";
import { isObject } from "../../../base/json.js";
import { formatTimeOfDay, UNIT_NANOS } from "../../../base/time/counts.js";
import { splitArray, splitObject } from "../../json/text.js";
import { type ColumnType, type ColumnTyping, convertValue, formatBinary } from "../../rows/types.js";
import type { CdcFormatContext } from "../contract.js";
import { createRecoders, type Recoder, type Recoders, recode } from "../recoders.js";
import { createTimestampDecoder, decodeDate, decodeTimestamp } from "./times.js";

/** A Kafka Connect schema. It is untrusted input, so any part may be missing or have another type. */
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
/** The largest decimal scale of any database. Without a limit, a scale of `1e9` would be expanded to digits. */
const MAX_SCALE = 16_383;
/** The parameter with the column's database type, present if the connector sets `column.propagate.source.type`. */
const SOURCE_TYPE = "__debezium.source.column.type";
/** The longest bit string that is padded. An unlimited `bit varying` reports a length of two billion. */
const MAX_PADDED_BITS = 65_535;

/** Creates the recoders for a row from the schema of an envelope or of a flattened record. */
export function createSchemaRecoders(schema: unknown, context: CdcFormatContext, isFlattened: boolean): Recoders {
  const fields = fieldsOf(schema);
  const row = isFlattened ? schema : fields.find(({ field }) => field === "after" || field === "before");
  const isPostgres = fields.some(({ name }) => name === "io.debezium.connector.postgresql.Source");
  return createStructRecoders(row, { ...context, isPostgres }, context.typeOf);
}

/** Creates the recoders for a log without schemas, where only `types` says which numbers are dates and times. */
export function createTypeRecoders({ typings, spelling }: CdcFormatContext): Recoders {
  const createFromTyping = (column: string, { type, format, unit }: ColumnTyping): Recoder | undefined => {
    if (type === "timestamp" && format === undefined) return createTimestampDecoder(column, unit, spelling);
    return type === "date" ? (json) => (/^-?(\d{1,7}|214\d{7})$/.test(json) ? decodeDate(json) : json) : undefined;
  };
  return createRecoders([...typings].map(([column, typing]) => [column, createFromTyping(column, typing)]));
}

function createStructRecoders(struct: unknown, context: SchemaContext, typeOf?: SchemaContext["typeOf"]): Recoders {
  const fields = fieldsOf(struct);
  return createRecoders(fields.map((one) => [one.field!, createRecoder(one, context, typeOf?.(one.field!))]));
}

/** Creates a field's recoder, if it needs one. `typed` is the column's type in the table's `types`. */
function createRecoder(schema: ConnectSchema, context: SchemaContext, typed?: ColumnType): Recoder | undefined {
  const { type, name, parameters, items, fields } = schema;
  const time = typeof name === "string" ? createTimeRecoder(name, context) : undefined;
  if (time !== undefined) return time;
  if (name === "org.apache.kafka.connect.data.Decimal") return (json) => decodeDecimal(json, parameters?.scale);
  if (name === "io.debezium.data.VariableScaleDecimal") {
    return (json) => {
      const members = splitObject(json);
      return decodeDecimal(members.get("value")!, members.get("scale"));
    };
  }
  // A type that the table gives such a column applies to the text that was sent.
  if (name === "io.debezium.data.Json" && typed === undefined)
    return (json) => convertValue(json, "json", context.spelling) ?? json;
  if (name === "io.debezium.data.Bits" && typed !== "string")
    return (json) => decodeBits(json, parameters?.length, context);
  if (type === "bytes" && name === undefined && typed !== undefined)
    return (json) => JSON.stringify(formatBinary(decodeBase64(json), typed));
  if (type === "int64" && /UNSIGNED|^SERIAL/.test(String(parameters?.[SOURCE_TYPE])) && !context.isPostgres)
    return (json) => String(BigInt.asUintN(64, BigInt(json)));
  const element =
    type === "array" && isObject(items)
      ? createRecoder(items, context, typed === "json" ? undefined : typed)
      : undefined;
  if (element !== undefined) {
    return (json) =>
      `[${splitArray(Buffer.from(json))!.map((one) => (String(one) === "null" ? one : element(String(one))))}]`;
  }
  const members = createStructRecoders({ fields }, context);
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

/** Decodes little-endian bits. MySQL's `BIT` becomes a number, and PostgreSQL's a string of binary digits. */
function decodeBits(json: string, length: string | undefined, { isPostgres }: SchemaContext): string {
  const bits = BigInt(`0x0${decodeBase64(json).reverse().toString("hex")}`);
  if (!isPostgres) return String(bits);
  const width = length !== undefined && Number(length) <= MAX_PADDED_BITS ? Number(length) : 0;
  return `"${bits.toString(2).padStart(width, "0")}"`;
}

/** Decodes a base64 decimal. With `decimal.format` set to NUMERIC, the value is already a number. */
function decodeDecimal(json: string, scale = "0"): string {
  if (!json.startsWith('"')) return json;
  if (!(Number.isInteger(Number(scale)) && Math.abs(Number(scale)) <= MAX_SCALE)) throw new RangeError();
  return formatScaledDecimal(decodeBase64(json), Number(scale));
}

function decodeBase64(json: string): Buffer {
  const text = json.replaceAll("\\/", "/");
  if (!BASE64.test(text) || text.length % 4 !== 2) throw new SyntaxError();
  return Buffer.from(text.slice(1, -1), "base64");
}

function fieldsOf(struct: unknown): readonly ConnectSchema[] {
  return isObject(struct) && Array.isArray(struct.fields) ? struct.fields.filter(isObject) : [];
}
