// Between a database's spelling of a value and a row's.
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
import type { Cell, SqlTypeClass } from "./driver.js";

/** How one column is to be read. */
export interface ColumnReadSpec {
  readonly kind: SqlTypeClass;
  /** What the table's `types` says. */
  readonly type: ColumnType | undefined;
  readonly spelling: SourceDialect;
}

/** A value that JSON has no form for, such as NaN or 0000-00-00, stays text. */
export function cellToJson(cell: Cell, { kind, type, spelling }: ColumnReadSpec): string {
  if (cell === null) return "null";
  if (typeof cell !== "string") return JSON.stringify(formatBinary(cell, type));
  if (kind === "json" || ((kind === "integer" || kind === "number") && isJsonNumber(cell))) return cell;
  const text = JSON.stringify(cell);
  if (kind === "text" || kind === "date") return text;
  if (kind === "instant") return convertValue(text, "timestamp", { ...spelling, zone: "UTC" }) ?? text;
  return convertValue(text, kind === "wallTime" ? "timestamp" : (kind as ColumnType), spelling) ?? text;
}

/** The cell to ask for, or undefined if none of this kind reads as the key. Such a key could fail its whole batch. */
export function keyToCell(part: string, reading: ColumnReadSpec): Cell | undefined {
  const { kind } = reading;
  if (kind === "integer" && reading.type === "boolean") return { true: "1", false: "0" }[part];
  if (kind === "integer") return /^(0|-?[1-9]\d{0,19})$/.test(part) ? part : undefined;
  if (kind === "number") return /^-?(0|[1-9]\d*)(\.\d*[1-9])?$/.test(part) ? part : undefined;
  if (kind === "text" || kind === "json") return part;
  const cell = cellOfText(part, reading);
  if (cell === undefined || part.startsWith("0000-")) return undefined;
  return unquote(cellToJson(cell, reading)) === part || reading.type !== undefined ? cell : undefined;
}

/** The cell to write. What does not fit the column is passed on as it is, for the database to refuse in its own words. */
export function jsonToCell(json: string, reading: ColumnReadSpec): Cell {
  const text = unquote(json);
  if (text === null) return null;
  if (reading.kind === "json") return json;
  if (reading.kind === "integer" && (text === "true" || text === "false")) return text === "true" ? "1" : "0";
  return cellOfText(text, reading) ?? text;
}

function cellOfText(text: string, { kind, type, spelling }: ColumnReadSpec): Cell | undefined {
  if (kind === "binary") return parseBinary(text, type);
  if (kind === "boolean") return text === "true" || text === "false" ? text : undefined;
  if (kind === "date") return readDate(text);
  if (kind === "wallTime") return toWallTime(text, spelling.zone, spelling.zone);
  // Every session is in UTC.
  return kind === "instant" ? toWallTime(text, spelling.zone, "UTC") : text;
}
