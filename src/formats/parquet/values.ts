// From Parquet's values to JSON. hyparquet would make doubles of decimals, cut times to milliseconds and reorder a
// map's keys, so it is shown a schema without annotations, and what they mean is applied here.

import type { FileMetaData, SchemaElement, SchemaTree } from "hyparquet";
import { encodeText } from "../../base/bytes.js";
import { formatScaledDecimal } from "../../base/decimal.js";
import { ConfigError } from "../../base/errors.js";
import {
  formatEpochDay,
  formatEpochNanos,
  formatTimeOfDay,
  readInt96Nanos,
  UNIT_NANOS,
} from "../../base/time/counts.js";
import { quote } from "../../base/wording.js";
import { type ColumnType, convertValue, formatBinary, PLAIN_SPELLING } from "../rows/types.js";

/** It gives JSON as bytes, one to a character, so that text is never decoded. Rows are checked for UTF-8 later. */
type ValueEncoder = (value: unknown) => string;

export interface ColumnDecoding {
  /** What the table's `types` says of the column. */
  readonly type: ColumnType | undefined;
  readonly zone: string | undefined;
}

const NANOS_PER_UNIT = { MILLIS: UNIT_NANOS.ms, MICROS: UNIT_NANOS.us, NANOS: UNIT_NANOS.ns };
const TEXTS = ["STRING", "UTF8", "ENUM", "JSON"];

/** What hyparquet is shown. An INT96 is shown as the bytes that it is stored as, since hyparquet can lose its day. */
export function withoutAnnotations(metadata: FileMetaData): FileMetaData {
  const asBytes = <Typed extends { type?: string }>(typed: Typed): Typed =>
    typed.type === "INT96" ? { ...typed, type: "FIXED_LEN_BYTE_ARRAY", type_length: 12 } : typed;
  return {
    ...metadata,
    schema: metadata.schema.map((element) => ({
      ...asBytes(element),
      converted_type: TEXTS.includes(kindOf(element)) ? "UTF8" : undefined,
      logical_type: undefined,
    })),
    row_groups: metadata.row_groups.map((group) => ({
      ...group,
      columns: group.columns.map((chunk) => ({ ...chunk, meta_data: chunk.meta_data && asBytes(chunk.meta_data) })),
    })),
  };
}

export function stringFromBytes(bytes: Uint8Array): string {
  return bytes && bufferOf(bytes).toString("latin1");
}

/** @throws ConfigError for a type that JSON cannot be made of. */
export function createValueEncoder(node: SchemaTree, reading: ColumnDecoding): ValueEncoder {
  const write = valueWriterOf(node, reading);
  return nullable(node.element.repetition_type === "REPEATED" ? listOf(write) : write);
}

function valueWriterOf(node: SchemaTree, reading: ColumnDecoding): ValueEncoder {
  const { element, children } = node;
  const kind = kindOf(element);
  if (kind === "VARIANT") {
    const fix = 'Leave it out with "columns", or write it as JSON.';
    throw new ConfigError(`The column ${quote(node.path[0]!)} is a variant, which sidejoin does not read. ${fix}`);
  }
  if (children.length === 0) return leafWriterOf(element, reading);
  const [inner] = children;
  if (children.length === 1 && inner!.element.repetition_type === "REPEATED") {
    const within = (write: ValueEncoder): ValueEncoder => memberOf(inner!, write);
    if (kind === "LIST") return within(listOf(itemWriterOf(inner!, element.name, reading)));
    const [key, value] = inner!.children;
    // The format allows a map without values, which is a list of its keys.
    if (kind.startsWith("MAP") && key && !value) return within(listOf(memberOf(key, createValueEncoder(key, reading))));
    if (kind.startsWith("MAP") && inner!.children.length === 2) return within(mapWriterOf(inner!, reading));
  }
  const members = children.map((child) => {
    const write = memberOf(child, createValueEncoder(child, reading));
    const lead = encodeText(`${JSON.stringify(child.element.name)}:`);
    return (value: unknown) => lead + write(value);
  });
  return (value) => `{${members.map((write) => write(value)).join()}}`;
}

/** A list's repeated group holds its item, except in the older forms in which it is the item. */
function itemWriterOf(repeated: SchemaTree, list: string, reading: ColumnDecoding): ValueEncoder {
  const [item, other] = repeated.children;
  const isItem =
    item === undefined ||
    other !== undefined ||
    item.element.repetition_type === "REPEATED" ||
    ["array", `${list}_tuple`].includes(repeated.element.name);
  return isItem ? valueWriterOf(repeated, reading) : memberOf(item, createValueEncoder(item, reading));
}

function mapWriterOf({ children }: SchemaTree, reading: ColumnDecoding): ValueEncoder {
  const [writeKey, writeValue] = children.map((child) => memberOf(child, createValueEncoder(child, reading)));
  const writePair = (pair: unknown): string => {
    const key = writeKey!(pair);
    return `${key.startsWith('"') ? key : JSON.stringify(key)}:${writeValue!(pair)}`;
  };
  return (pairs) => `{${(pairs as unknown[]).map(writePair).join()}}`;
}

function leafWriterOf(element: SchemaElement, { type: columnType, zone }: ColumnDecoding): ValueEncoder {
  const { type, logical_type: logical } = element;
  const kind = kindOf(element);
  const unit = logical && "unit" in logical ? logical.unit : kind.endsWith("MILLIS") ? "MILLIS" : "MICROS";
  const nanosOf = (value: unknown): bigint => BigInt(value as bigint) * NANOS_PER_UNIT[unit];
  if (kind === "JSON") return writeJson;
  if (TEXTS.includes(kind)) return (text) => JSON.stringify(text);
  if (kind === "DECIMAL") return decimalWriterOf(logical?.type === "DECIMAL" ? logical.scale : (element.scale ?? 0));
  if (kind === "DATE") return (days) => `"${formatEpochDay(days as number)}"`;
  if (type === "INT96") return (value) => `"${formatEpochNanos(readInt96Nanos(bufferOf(value)))}Z"`;
  if (logical?.type === "TIMESTAMP" && !logical.isAdjustedToUTC) {
    const inZone = (json: string): string =>
      (zone && convertValue(json, "timestamp", { ...PLAIN_SPELLING, zone })) ?? json;
    return (value) => inZone(`"${formatEpochNanos(nanosOf(value))}"`);
  }
  if (kind.startsWith("TIMESTAMP")) return (value) => `"${formatEpochNanos(nanosOf(value))}Z"`;
  if (kind.startsWith("TIME")) return (value) => `"${formatTimeOfDay(nanosOf(value))}"`;
  if (kind === "UUID" || (columnType === "uuid" && type?.endsWith("BYTE_ARRAY")))
    return (bytes) => encodeText(JSON.stringify(formatBinary(bufferOf(bytes), "uuid")));
  if (kind === "FLOAT16") return (bytes) => writeFloat(halfOf(bufferOf(bytes).readUInt16LE()));
  if (kind.startsWith("UINT") || (logical?.type === "INTEGER" && !logical.isSigned)) {
    return (value) => String(typeof value === "bigint" ? BigInt.asUintN(64, value) : (value as number) >>> 0);
  }
  if (type === "FLOAT" || type === "DOUBLE") return writeFloat;
  if (!type?.endsWith("BYTE_ARRAY")) return String;
  return (bytes) => JSON.stringify(bufferOf(bytes).toString(columnType === undefined ? "base64" : "latin1"));
}

function decimalWriterOf(scale: number): ValueEncoder {
  return (value) => {
    return formatScaledDecimal(value instanceof Uint8Array ? bufferOf(value) : (value as bigint | number), scale);
  };
}

/** As from a database, a value that JSON has no form for is text. */
function writeFloat(value: unknown): string {
  return Number.isFinite(value) ? String(value) : `"${value}"`;
}

function halfOf(bits: number): number {
  const [exponent, fraction] = [(bits >> 10) & 31, bits & 1023];
  const finite = exponent === 0 ? fraction * 2 ** -24 : (1024 + fraction) * 2 ** (exponent - 25);
  return (bits >> 15 ? -1 : 1) * (exponent < 31 ? finite : fraction === 0 ? Infinity : Number.NaN);
}

/** Text that is said to be JSON, and is not, stays text. */
function writeJson(text: unknown): string {
  try {
    JSON.parse(text as string);
    return text as string;
  } catch {
    return JSON.stringify(text);
  }
}

function kindOf({ logical_type, converted_type }: SchemaElement): string {
  return logical_type?.type ?? converted_type ?? "";
}

function nullable(write: ValueEncoder): ValueEncoder {
  return (value) => (value === null || value === undefined ? "null" : write(value));
}

function listOf(write: ValueEncoder): ValueEncoder {
  return (items) => `[${(items as unknown[]).map((item) => write(item)).join()}]`;
}

function memberOf({ element: { name } }: SchemaTree, write: ValueEncoder): ValueEncoder {
  return (group) => write((group as Record<string, unknown>)[name]);
}

function bufferOf(bytes: unknown): Buffer {
  const { buffer, byteOffset, length } = bytes as Uint8Array;
  return Buffer.from(buffer, byteOffset, length);
}
