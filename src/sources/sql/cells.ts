// Converts values between a database's text form and a row's JSON.
import { isJsonNumber } from "../../base/decimal.js";
import { readDate, toWallTime } from "../../base/time/dates.js";
import { unquote } from "../../formats/json/text.js";
import {
  type ColumnType,
  convertValue,
  formatBinary,
  parseBinary,
  type SourceDialect,
} from "../../formats/rows/types.js";
import type { SqlCell, SqlTypeClass } from "./driver.js";

/** How one column is to be read. */
export interface ColumnReadSpec {
  readonly kind: SqlTypeClass;
  /** The type that the table's `types` option gives the column. */
  readonly type: ColumnType | undefined;
  readonly spelling: SourceDialect;
}

/** Converts a cell to JSON. A value that JSON has no form for, such as NaN or 0000-00-00, stays text. */
export function cellToJson(cell: SqlCell, { kind, type, spelling }: ColumnReadSpec): string {
  if (cell === null) return "null";
  if (typeof cell !== "string") return JSON.stringify(formatBinary(cell, type));
  if (kind === "json" || ((kind === "integer" || kind === "number") && isJsonNumber(cell))) return cell;
  const text = JSON.stringify(cell);
  if (kind === "text" || kind === "date") return text;
  if (kind === "instant") return convertValue(text, "timestamp", { ...spelling, zone: "UTC" }) ?? text;
  return convertValue(text, kind === "wallTime" ? "timestamp" : (kind as ColumnType), spelling) ?? text;
}

/** Returns the cell to query for, or undefined if the column cannot hold the key, which could fail its batch. */
export function keyToCell(part: string, spec: ColumnReadSpec): SqlCell | undefined {
  const { kind } = spec;
  if (kind === "integer" && spec.type === "boolean") return { true: "1", false: "0" }[part];
  if (kind === "integer") return /^(0|-?[1-9]\d{0,19})$/.test(part) ? part : undefined;
  if (kind === "number") return /^-?(0|[1-9]\d*)(\.\d*[1-9])?$/.test(part) ? part : undefined;
  if (kind === "text" || kind === "json") return part;
  const cell = parseCell(part, spec);
  if (cell === undefined || part.startsWith("0000-")) return undefined;
  return unquote(cellToJson(cell, spec)) === part || spec.type !== undefined ? cell : undefined;
}

/** Returns the cell to write. A value that does not fit the column is passed on for the database to reject. */
export function jsonToCell(json: string, spec: ColumnReadSpec): SqlCell {
  const text = unquote(json);
  if (text === null) return null;
  if (spec.kind === "json") return json;
  if (spec.kind === "integer" && (text === "true" || text === "false")) return text === "true" ? "1" : "0";
  return parseCell(text, spec) ?? text;
}

function parseCell(text: string, { kind, type, spelling }: ColumnReadSpec): SqlCell | undefined {
  if (kind === "binary") return parseBinary(text, type);
  if (kind === "boolean") return text === "true" || text === "false" ? text : undefined;
  if (kind === "date") return readDate(text);
  if (kind === "wallTime") return toWallTime(text, spelling.zone, spelling.zone);
  // Every session is in UTC.
  return kind === "instant" ? toWallTime(text, spelling.zone, "UTC") : text;
}
