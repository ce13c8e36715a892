// A table's `types`: from the JSON that a source gave to the JSON that the type has.

import { formatDecimal, isJsonNumber, parseDecimal } from "../../base/decimal.js";
import { formatEpochNanos, type TimeUnit, UNIT_NANOS } from "../../base/time/counts.js";
import { type DatePattern, isAmbiguousDate } from "../../base/time/date-forms.js";
import { readDate, readTimestamp } from "../../base/time/dates.js";
import { compact } from "../../kernel/text.js";

/** Numbers that HBase holds in Java's binary forms. */
export const BINARY_TYPES = ["int32", "int64", "double"] as const;
export const COLUMN_TYPES = [
  "string",
  "integer",
  "number",
  "boolean",
  "timestamp",
  "date",
  "json",
  "uuid",
  ...BINARY_TYPES,
] as const;
export type ColumnType = (typeof COLUMN_TYPES)[number];

/** What `types` says of a column. */
export interface ColumnTyping {
  readonly type: ColumnType;
  readonly format?: DatePattern | undefined;
  readonly unit?: TimeUnit | undefined;
}

/** How the source spells its values. */
export interface SourceDialect {
  /** `either` is for a CSV with semicolons, in which `1,5` and `1.5` are both usual, and `1.500` is ambiguous. */
  readonly decimalMark: "." | "," | "either";
  /** Where a time without a zone of its own was written. */
  readonly zone?: string | undefined;
  readonly isCsv?: boolean;
  /** The column's `format` and `unit`. */
  readonly pattern?: DatePattern | undefined;
  readonly unit?: TimeUnit | undefined;
}

export const PLAIN_SPELLING: SourceDialect = { decimalMark: "." };

const ONE_POINT_GROUP = /^[-+]?[1-9]\d{0,2}\.\d{3}$/;

/** From 1982 to 2064, as a spreadsheet counts. As milliseconds it would pass for a time in 1970. */
const SERIAL_DAY = /^[345]\d{4}([.,]\d+)?$/;
const NO_VALUE = /^(n\/?a|nan|null|none|nil|-+|\\N|#[A-Z/0]+[!?]?)$/i;

/** PostgreSQL's dates after and before all others. They stay text. */
const INFINITE = /^-?infinity$/;
const UUID = /^([\da-f]{8})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{12})$/;
const UUID_BYTES = 16;

/** No integer is spelled out beyond this, so that `1e999999999` costs nothing. */
const MAX_DIGITS = 4096;

/** From a value's text, without quotes or spaces around it, to JSON. Undefined if it does not fit. */
type ValueParser = (text: string, spelling: SourceDialect) => string | undefined;

const quoted = (text: string | undefined): string | undefined => text && `"${text}"`;

const READERS: Record<Exclude<ColumnType, "string">, readonly [form: string, read: ValueParser]> = {
  integer: ["an integer", readInteger],
  number: ["a number", readNumber],
  boolean: ["true or false", readBoolean],
  timestamp: [
    "a time such as 2024-03-01T12:30:00Z, or epoch milliseconds",
    (text, spelling) => quoted(INFINITE.test(text) ? text : readTime(text, spelling)),
  ],
  date: [
    "a date such as 2024-03-01",
    (text, { pattern }) => quoted(INFINITE.test(text) ? text : readDate(text, pattern)),
  ],
  json: ["JSON", readJson],
  uuid: ["a UUID", (text) => quoted(parseUuid(text))],
  int32: ["an integer", readInteger],
  int64: ["an integer", readInteger],
  double: ["a number", readNumber],
};

/** Undefined if the value does not fit the type. Null fits all, and so does blank text, as null. */
export function convertValue(json: string, type: ColumnType, spelling: SourceDialect): string | undefined {
  const isString = json.startsWith('"');
  if (json === "null" || (type === "string" && isString) || (type === "json" && !isString)) return json;
  if (type === "string") return JSON.stringify(json);
  const text = isString ? (JSON.parse(json) as string).trim() : json;
  const read = (one: string): string | undefined =>
    READERS[type][1](one, isString || spelling.pattern || spelling.unit ? spelling : PLAIN_SPELLING);
  return text === "" ? "null" : (read(text) ?? (type === "json" ? undefined : read(narrowed(text))));
}

/** Full-width digits and signs, and a typesetter's minus, as ASCII. */
function narrowed(text: string): string {
  return text.replace(/[！-～]/g, (wide) => wide.normalize("NFKC")).replace("−", "-");
}

/** Binary is base64, unless its column has a type. Then it is UTF-8 text, or the 16 bytes of a `uuid`. */
export function formatBinary(bytes: Uint8Array, type: ColumnType | undefined): string {
  if (type === "uuid" && bytes.length === UUID_BYTES) return parseUuid(Buffer.from(bytes).toString("hex"))!;
  return Buffer.from(bytes).toString(type === undefined ? "base64" : "utf8");
}

/** The reverse of `formatBinary`. */
export function parseBinary(text: string, type: ColumnType | undefined): Buffer {
  const uuid = type === "uuid" ? parseUuid(text) : undefined;
  if (uuid !== undefined) return Buffer.from(uuid.replaceAll("-", ""), "hex");
  return Buffer.from(text, type === undefined ? "base64" : "utf8");
}

/** In lower case and with hyphens. Undefined if the text is no UUID. */
function parseUuid(text: string): string | undefined {
  return UUID.exec(text.toLowerCase())?.slice(1).join("-");
}

/** Why a value does not fit its type: the end of a sentence that starts with the value. */
export function describeTypeMismatch(
  given: string,
  { type, format, unit }: ColumnTyping,
  spelling: SourceDialect,
): string {
  const text = given.trim();
  const misfit = `which is not ${type === "string" ? "text" : READERS[type][0]}`;
  if (spelling.isCsv && NO_VALUE.test(text))
    return `${misfit}. If it stands for no value, name it in the source's "nullValue"`;
  if (type === "number" && ONE_POINT_GROUP.test(text)) {
    return `whose point may mark decimals or thousands. Set the source's "decimal" to "." or ","`;
  }
  if (type === "number" && spelling.isCsv && GROUPED_WITH_COMMA.test(text)) {
    return `${misfit}. If a comma marks decimals, set the source's "decimal" to ","`;
  }
  if (type !== "date" && type !== "timestamp") return misfit;
  if (unit !== undefined) return `which is neither an ISO 8601 time nor a count since 1970 in its unit, ${unit}`;
  if (format !== undefined) return `which is no ${type} in its format, ${format.text}`;
  if (spelling.isCsv && SERIAL_DAY.test(text)) {
    return "which looks like a spreadsheet's count of days. Format the column as a date there, and save it again";
  }
  const example = `{ type: ${type}, format: dd/MM/yyyy${type === "date" ? "" : " HH:mm"} }`;
  const problem = isAmbiguousDate(text) ? "in which the day or the month may come first" : misfit;
  return `${problem}. Give the column a "format" under types, as in ${example}`;
}

/** What brings an event's spelling of a key to that of a typed key column: `"042"` to `42`. */
export function createKeyNormalizer(
  type: ColumnType | undefined,
  spelling: SourceDialect,
): ((text: string) => string) | undefined {
  if (type === undefined || type === "string" || type === "json") return undefined;
  const read = READERS[type][1];
  if (read === readInteger || read === readNumber) return (text) => canonical(text.trim()) ?? text;
  return (text) => read(text.trim(), spelling)?.replaceAll('"', "") ?? text;
}

function canonical(text: string): string | undefined {
  const decimal = parseDecimal(text);
  return decimal && formatDecimal(decimal, MAX_DIGITS);
}

function readInteger(text: string, spelling: SourceDialect): string | undefined {
  if (/^[1-9]\d*$/.test(text)) return text;
  // Only as thousands is 1.500 an integer.
  if (spelling.decimalMark !== "." && ONE_POINT_GROUP.test(text)) return canonical(text.replace(".", ""));
  const digits = canonical(readNumber(text, spelling) ?? "");
  return digits?.includes(".") ? undefined : digits;
}

const GROUPED_WITH_POINT = /^[-+]?[1-9]\d{0,2}(?:[,' \u00a0\u202f]\d{3})+(?:\.\d+)?$/;
const GROUPED_WITH_COMMA = /^[-+]?(?:\d*,\d+|[1-9]\d{0,2}(?:[.' \u00a0\u202f]\d{3})+(?:,\d+)?)(?:[eE][-+]?\d+)?$/;

/** The digits stay as they are: `1.10` is not `1.1`. */
function readNumber(text: string, { decimalMark }: SourceDialect): string | undefined {
  if (decimalMark !== "." && ONE_POINT_GROUP.test(text)) {
    return decimalMark === "," ? canonical(text.replace(".", "")) : undefined;
  }
  if (isJsonNumber(text)) return text;
  let plain = text;
  if (decimalMark !== "." && GROUPED_WITH_COMMA.test(text)) plain = text.replace(/[^-+\deE,]/g, "").replace(",", ".");
  else if (GROUPED_WITH_POINT.test(text)) plain = text.replace(/[^-+\d.]/g, "");
  const [, sign, whole, fraction, exponent = ""] =
    /^(?:\+|(-))?(?=\.?\d)(\d*)(?:\.(\d*))?([eE][-+]?\d+)?$/.exec(plain) ?? [];
  if (whole === undefined) return undefined;
  return `${sign ?? ""}${whole.replace(/^0+/, "") || "0"}${fraction ? `.${fraction}` : ""}${exponent}`;
}

function readTime(text: string, { zone, pattern, unit, isCsv }: SourceDialect): string | undefined {
  if (unit !== undefined && parseDecimal(text) !== undefined) {
    const [, whole, fraction = ""] = /^(-?\d{1,21})(?:\.(\d+))?$/.exec(canonical(text) ?? "") ?? [];
    if (whole === undefined) return undefined;
    const nanos = (BigInt(whole + fraction) * UNIT_NANOS[unit]) / 10n ** BigInt(fraction.length);
    return readTimestamp(`${formatEpochNanos(nanos)}Z`);
  }
  return isCsv && !pattern && SERIAL_DAY.test(text) ? undefined : readTimestamp(text, zone, pattern);
}

function readBoolean(text: string): string | undefined {
  if (/^(true|t|yes|y|1)$/i.test(text)) return "true";
  return /^(false|f|no|n|0)$/i.test(text) ? "false" : undefined;
}

function readJson(text: string): string | undefined {
  try {
    JSON.parse(text);
  } catch {
    return undefined;
  }
  const bytes = Buffer.from(text);
  const tight = compact(bytes, Uint32Array.of(0, bytes.length));
  return tight.bytes.toString("utf8", tight.spans[0], tight.spans[1]);
}
