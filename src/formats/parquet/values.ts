// Converts Parquet values to JSON. hyparquet would turn decimals into doubles, truncate times to milliseconds and
// reorder a map's keys, so it is given a schema without annotations, and the annotations are applied here.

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
import { type ColumnType, convertValue, DEFAULT_DIALECT, formatBinary } from "../rows/types.js";

/** Returns a value's JSON as a byte string, so that text is never decoded. Rows are checked for UTF-8 later. */
type ValueEncoder = (value: unknown) => string;

interface ColumnDecoding {
  /** The column's type in the table's `types`. */
  readonly type: ColumnType | undefined;
  readonly zone: string | undefined;
}

const NANOS_PER_UNIT = { MILLIS: UNIT_NANOS.ms, MICROS: UNIT_NANOS.us, NANOS: UNIT_NANOS.ns };
const TEXT_KINDS = ["STRING", "UTF8", "ENUM", "JSON"];

/** Returns the metadata for hyparquet. An INT96 is declared as raw bytes, since hyparquet can lose its day. */
export function stripAnnotations(metadata: FileMetaData): FileMetaData {
  const asBytes = <Typed extends { type?: string }>(typed: Typed): Typed =>
    typed.type === "INT96" ? { ...typed, type: "FIXED_LEN_BYTE_ARRAY", type_length: 12 } : typed;
  return {
    ...metadata,
    schema: metadata.schema.map((element) => ({
      ...asBytes(element),
      converted_type: TEXT_KINDS.includes(kindOf(element)) ? "UTF8" : undefined,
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

/** Creates the encoder of a column or a nested field. @throws ConfigError if its type has no JSON form. */
export function createValueEncoder(node: SchemaTree, options: ColumnDecoding): ValueEncoder {
  const writeOne = createNodeEncoder(node, options);
  const write = node.element.repetition_type === "REPEATED" ? encodeList(writeOne) : writeOne;
  return (value) => (value === null || value === undefined ? "null" : write(value));
}

function createNodeEncoder(node: SchemaTree, options: ColumnDecoding): ValueEncoder {
  const { element, children } = node;
  const kind = kindOf(element);
  if (kind === "VARIANT") {
    const fix = 'Leave it out with "columns", or write it as JSON.';
    throw new ConfigError(`The column ${quote(node.path[0]!)} is a variant, which sidejoin does not read. ${fix}`);
  }
  if (children.length === 0) return createLeafEncoder(element, options);
  const inner = children[0]!;
  if (children.length === 1 && inner.element.repetition_type === "REPEATED") {
    if (kind === "LIST") return encodeMember(inner, encodeList(createItemEncoder(inner, element.name, options)));
    const [key, value] = kind.startsWith("MAP") && inner.children.length <= 2 ? inner.children : [];
    if (key && value) return encodeMember(inner, createMapEncoder(inner, options));
    // The format allows a map without values, which is a list of its keys.
    if (key) return encodeMember(inner, encodeList(encodeMember(key, createValueEncoder(key, options))));
  }
  const members = children.map((child) => {
    const write = encodeMember(child, createValueEncoder(child, options));
    const prefix = encodeText(`${JSON.stringify(child.element.name)}:`);
    return (value: unknown) => prefix + write(value);
  });
  return (value) => `{${members.map((write) => write(value)).join()}}`;
}

/** Creates a list's item encoder. The repeated group holds the item, except in legacy forms, where it is the item. */
function createItemEncoder(repeated: SchemaTree, list: string, options: ColumnDecoding): ValueEncoder {
  const [item, other] = repeated.children;
  const isItem =
    item === undefined ||
    other !== undefined ||
    item.element.repetition_type === "REPEATED" ||
    ["array", `${list}_tuple`].includes(repeated.element.name);
  return isItem ? createNodeEncoder(repeated, options) : encodeMember(item, createValueEncoder(item, options));
}

function createMapEncoder({ children }: SchemaTree, options: ColumnDecoding): ValueEncoder {
  const [writeKey, writeValue] = children.map((child) => encodeMember(child, createValueEncoder(child, options)));
  const writePair = (pair: unknown): string => {
    const key = writeKey!(pair);
    return `${key.startsWith('"') ? key : JSON.stringify(key)}:${writeValue!(pair)}`;
  };
  return (pairs) => `{${(pairs as unknown[]).map(writePair).join()}}`;
}

function createLeafEncoder(element: SchemaElement, { type: columnType, zone }: ColumnDecoding): ValueEncoder {
  const { type, logical_type: logical } = element;
  const kind = kindOf(element);
  const unit = logical && "unit" in logical ? logical.unit : kind.endsWith("MILLIS") ? "MILLIS" : "MICROS";
  const toNanos = (value: unknown): bigint => BigInt(value as bigint) * NANOS_PER_UNIT[unit];
  if (kind === "JSON") return encodeJson;
  if (TEXT_KINDS.includes(kind)) return (text) => JSON.stringify(text);
  if (kind === "DECIMAL") {
    const scale = logical?.type === "DECIMAL" ? logical.scale : (element.scale ?? 0);
    return (raw) => formatScaledDecimal(raw instanceof Uint8Array ? bufferOf(raw) : (raw as bigint | number), scale);
  }
  if (kind === "DATE") return (days) => `"${formatEpochDay(days as number)}"`;
  if (type === "INT96") return (value) => `"${formatEpochNanos(readInt96Nanos(bufferOf(value)))}Z"`;
  if (logical?.type === "TIMESTAMP" && !logical.isAdjustedToUTC) {
    const inZone = (json: string): string =>
      (zone && convertValue(json, "timestamp", { ...DEFAULT_DIALECT, zone })) ?? json;
    return (value) => inZone(`"${formatEpochNanos(toNanos(value))}"`);
  }
  if (kind.startsWith("TIMESTAMP")) return (value) => `"${formatEpochNanos(toNanos(value))}Z"`;
  if (kind.startsWith("TIME")) return (value) => `"${formatTimeOfDay(toNanos(value))}"`;
  if (kind === "UUID" || (columnType === "uuid" && type?.endsWith("BYTE_ARRAY")))
    return (bytes) => encodeText(JSON.stringify(formatBinary(bufferOf(bytes), "uuid")));
  if (kind === "FLOAT16") return (bytes) => encodeFloat(decodeFloat16(bufferOf(bytes).readUInt16LE()));
  if (kind.startsWith("UINT") || (logical?.type === "INTEGER" && !logical.isSigned)) {
    return (value) => String(typeof value === "bigint" ? BigInt.asUintN(64, value) : (value as number) >>> 0);
  }
  if (type === "FLOAT" || type === "DOUBLE") return encodeFloat;
  if (!type?.endsWith("BYTE_ARRAY")) return String;
  return (bytes) => JSON.stringify(bufferOf(bytes).toString(columnType === undefined ? "base64" : "latin1"));
}

/** Encodes a float. NaN and the infinities have no JSON form, so they become strings, as in the SQL sources. */
function encodeFloat(value: unknown): string {
  return Number.isFinite(value) ? String(value) : `"${value}"`;
}

function decodeFloat16(bits: number): number {
  const [exponent, fraction] = [(bits >> 10) & 31, bits & 1023];
  const finite = exponent === 0 ? fraction * 2 ** -24 : (1024 + fraction) * 2 ** (exponent - 25);
  return (bits >> 15 ? -1 : 1) * (exponent < 31 ? finite : fraction === 0 ? Infinity : Number.NaN);
}

/** Encodes a value that is annotated as JSON. Invalid JSON becomes a string. */
function encodeJson(text: unknown): string {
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

function encodeList(write: ValueEncoder): ValueEncoder {
  return (items) => `[${(items as unknown[]).map((item) => write(item)).join()}]`;
}

function encodeMember({ element: { name } }: SchemaTree, write: ValueEncoder): ValueEncoder {
  return (group) => write((group as Record<string, unknown>)[name]);
}

function bufferOf(bytes: unknown): Buffer {
  const { buffer, byteOffset, length } = bytes as Uint8Array;
  return Buffer.from(buffer, byteOffset, length);
}
