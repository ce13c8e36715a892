// Applies a table's `types`: converts the JSON from a source to the JSON of the column's type.

import { formatDecimal, isJsonNumber, parseDecimal } from "../../base/decimal.js";
import { formatEpochNanos, type TimeUnit, UNIT_NANOS } from "../../base/time/counts.js";
import { type DatePattern, isAmbiguousDate } from "../../base/time/date-forms.js";
import { readDate, readTimestamp } from "../../base/time/dates.js";
import { compact } from "../../kernel/text.js";

/** Numbers that HBase stores in Java's binary encodings. */
export const BINARY_TYPES = ["int32", "int64", "double"] as const;
const GENERAL_TYPES = ["string", "integer", "number", "boolean", "timestamp", "date", "json", "uuid"] as const;
export const COLUMN_TYPES = [...GENERAL_TYPES, ...BINARY_TYPES] as const;
export type ColumnType = (typeof COLUMN_TYPES)[number];

/** A column's entry in `types`. */
export interface ColumnTyping {
  readonly type: ColumnType;
  readonly format?: DatePattern | undefined;
  readonly unit?: TimeUnit | undefined;
}

/** How the source spells its values. */
export interface SourceDialect {
  /** `either` is for a CSV with semicolons, in which `1,5` and `1.5` are both common, and `1.500` is ambiguous. */
  readonly decimalMark: "." | "," | "either";
  /** The time zone of times that have none of their own. */
  readonly zone?: string | undefined;
  readonly isCsv?: boolean;
  /** The column's `format` and `unit`. */
  readonly pattern?: DatePattern | undefined;
  readonly unit?: TimeUnit | undefined;
}

export const DEFAULT_DIALECT: SourceDialect = { decimalMark: "." };

const ONE_POINT_GROUP = /^[-+]?[1-9]\d{0,2}\.\d{3}$/;

/** A spreadsheet's serial date, from 1982 to 2064. Read as milliseconds, it would pass for a time in 1970. */
const SERIAL_DAY = /^[345]\d{4}([.,]\d+)?$/;
const NO_VALUE = /^(n\/?a|nan|null|none|nil|-+|\\N|#[A-Z/0]+[!?]?)$/i;

/** PostgreSQL's dates after and before all others. They stay text. */
const INFINITE = /^-?infinity$/;
const UUID = /^([\da-f]{8})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{12})$/;
const UUID_BYTES = 16;

/** The longest integer that is expanded to digits, so that `1e999999999` costs nothing. */
const MAX_DIGITS = 4096;

/** Converts a value's unquoted, trimmed text to JSON. Returns undefined if the text does not fit the type. */
type ValueParser = (text: string, spelling: SourceDialect) => string | undefined;

const addQuotes = (text: string | undefined): string | undefined => text && `"${text}"`;

/** Wraps a parser of dates or times so that it accepts PostgreSQL's infinities, and returns a JSON string. */
function allowInfinity(parse: ValueParser): ValueParser {
  return (text, spelling) => addQuotes(INFINITE.test(text) ? text : parse(text, spelling));
}

const PARSERS: Record<Exclude<ColumnType, "string">, readonly [form: string, read: ValueParser]> = {
  integer: ["an integer", parseInteger],
  number: ["a number", parseNumber],
  boolean: ["true or false", parseBoolean],
  timestamp: ["a time such as 2024-03-01T12:30:00Z, or epoch milliseconds", allowInfinity(parseTime)],
  date: ["a date such as 2024-03-01", allowInfinity((text, { pattern }) => readDate(text, pattern))],
  json: ["JSON", parseJson],
  uuid: ["a UUID", (text) => addQuotes(parseUuid(text))],
  int32: ["an integer", parseInteger],
  int64: ["an integer", parseInteger],
  double: ["a number", parseNumber],
};

/**
 * Converts JSON to a type, or returns undefined on a mismatch. Null fits every type, and blank text becomes null in any
 * type but `string`.
 */
export function convertValue(json: string, type: ColumnType, spelling: SourceDialect): string | undefined {
  const isString = json.startsWith('"');
  if (json === "null" || (type === "string" && isString) || (type === "json" && !isString)) return json;
  if (type === "string") return JSON.stringify(json);
  const text = isString ? (JSON.parse(json) as string).trim() : json;
  const read = (one: string): string | undefined =>
    PARSERS[type][1](one, isString || spelling.pattern || spelling.unit ? spelling : DEFAULT_DIALECT);
  return text === "" ? "null" : (read(text) ?? (type === "json" ? undefined : read(toAscii(text))));
}

/** Replaces full-width digits and signs, and the Unicode minus sign, with ASCII. */
function toAscii(text: string): string {
  return text.replace(/[！-～]/g, (wide) => wide.normalize("NFKC")).replace("−", "-");
}

/** Formats binary as base64 or, in a typed column, as UTF-8 text. In a `uuid` column, 16 bytes become a UUID. */
export function formatBinary(bytes: Uint8Array, type: ColumnType | undefined): string {
  if (type === "uuid" && bytes.length === UUID_BYTES) return parseUuid(Buffer.from(bytes).toString("hex"))!;
  return Buffer.from(bytes).toString(type === undefined ? "base64" : "utf8");
}

/** Reverses `formatBinary`. */
export function parseBinary(text: string, type: ColumnType | undefined): Buffer {
  const uuid = type === "uuid" ? parseUuid(text) : undefined;
  if (uuid !== undefined) return Buffer.from(uuid.replaceAll("-", ""), "hex");
  return Buffer.from(text, type === undefined ? "base64" : "utf8");
}

/** Returns the UUID in lower case and with hyphens, or undefined if the text is not a UUID. */
function parseUuid(text: string): string | undefined {
  return UUID.exec(text.toLowerCase())?.slice(1).join("-");
}

/** Explains why a value does not fit its type. The result ends a sentence that starts with the value. */
export function describeTypeMismatch(given: string, typing: ColumnTyping, spelling: SourceDialect): string {
  const { type, format, unit } = typing;
  const text = given.trim();
  const mismatch = `which is not ${type === "string" ? "text" : PARSERS[type][0]}`;
  if (spelling.isCsv && NO_VALUE.test(text))
    return `${mismatch}. If it stands for no value, name it in the source's "nullValue"`;
  if (type === "number" && ONE_POINT_GROUP.test(text)) {
    return `whose point may mark decimals or thousands. Set the source's "decimal" to "." or ","`;
  }
  if (type === "number" && spelling.isCsv && GROUPED_WITH_COMMA.test(text)) {
    return `${mismatch}. If a comma marks decimals, set the source's "decimal" to ","`;
  }
  if (type !== "date" && type !== "timestamp") return mismatch;
  if (unit !== undefined) return `which is neither an ISO 8601 time nor a count since 1970 in its unit, ${unit}`;
  if (format !== undefined) return `which is no ${type} in its format, ${format.text}`;
  if (spelling.isCsv && SERIAL_DAY.test(text)) {
    return "which looks like a spreadsheet's count of days. Format the column as a date there, and save it again";
  }
  const example = `{ type: ${type}, format: dd/MM/yyyy${type === "date" ? "" : " HH:mm"} }`;
  const problem = isAmbiguousDate(text) ? "in which the day or the month may come first" : mismatch;
  return `${problem}. Give the column a "format" under types, as in ${example}`;
}

/** Returns a function that spells an event's key as a typed key column does: `"042"` becomes `42`. */
export function createKeyNormalizer(
  type: ColumnType | undefined,
  spelling: SourceDialect,
): ((text: string) => string) | undefined {
  if (type === undefined || type === "string" || type === "json") return undefined;
  const read = PARSERS[type][1];
  if (read === parseInteger || read === parseNumber) return (text) => canonicalize(text.trim()) ?? text;
  return (text) => read(text.trim(), spelling)?.replaceAll('"', "") ?? text;
}

function canonicalize(text: string): string | undefined {
  const decimal = parseDecimal(text);
  return decimal && formatDecimal(decimal, MAX_DIGITS);
}

function parseInteger(text: string, spelling: SourceDialect): string | undefined {
  if (/^[1-9]\d*$/.test(text)) return text;
  // 1.500 is an integer only if its point separates thousands.
  if (spelling.decimalMark !== "." && ONE_POINT_GROUP.test(text)) return canonicalize(text.replace(".", ""));
  const digits = canonicalize(parseNumber(text, spelling) ?? "");
  return digits?.includes(".") ? undefined : digits;
}

const GROUPED_WITH_POINT = /^[-+]?[1-9]\d{0,2}(?:[,' \u00a0\u202f]\d{3})+(?:\.\d+)?$/;
const GROUPED_WITH_COMMA = /^[-+]?(?:\d*,\d+|[1-9]\d{0,2}(?:[.' \u00a0\u202f]\d{3})+(?:,\d+)?)(?:[eE][-+]?\d+)?$/;

/** Converts a number to JSON and keeps its digits: `1.10` does not become `1.1`. */
function parseNumber(text: string, { decimalMark }: SourceDialect): string | undefined {
  if (decimalMark !== "." && ONE_POINT_GROUP.test(text)) {
    return decimalMark === "," ? canonicalize(text.replace(".", "")) : undefined;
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

function parseTime(text: string, { zone, pattern, unit, isCsv }: SourceDialect): string | undefined {
  if (unit !== undefined && parseDecimal(text) !== undefined) {
    const [, whole, fraction = ""] = /^(-?\d{1,21})(?:\.(\d+))?$/.exec(canonicalize(text) ?? "") ?? [];
    if (whole === undefined) return undefined;
    const nanos = (BigInt(whole + fraction) * UNIT_NANOS[unit]) / 10n ** BigInt(fraction.length);
    return readTimestamp(`${formatEpochNanos(nanos)}Z`);
  }
  return isCsv && !pattern && SERIAL_DAY.test(text) ? undefined : readTimestamp(text, zone, pattern);
}

function parseBoolean(text: string): string | undefined {
  if (/^(true|t|yes|y|1)$/i.test(text)) return "true";
  return /^(false|f|no|n|0)$/i.test(text) ? "false" : undefined;
}

function parseJson(text: string): string | undefined {
  try {
    JSON.parse(text);
  } catch {
    return undefined;
  }
  const bytes = Buffer.from(text);
  const compacted = compact(bytes, Uint32Array.of(0, bytes.length));
  return compacted.bytes.toString("utf8", compacted.spans[0], compacted.spans[1]);
}
