// Finds a CSV's header, and with it the delimiter: it is the first row that holds the columns that the config names.
import { isUtf8 } from "node:buffer";
import { Byte } from "../../base/bytes.js";
import { SidejoinError } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import {
  createColumnFinder,
  describeMissingColumns,
  findAbsentColumns,
  refuseRepeats,
  respell,
} from "../column-names.js";
import { NOT_UTF8 } from "../json/validation.js";
import { CellReader, type Dialect } from "./cell-reader.js";

export interface CsvOptions {
  /** The first of them that works is taken. By default it is the usual one that gives the most cells. */
  readonly delimiters?: readonly string[] | undefined;
  readonly hasQuotes?: boolean | undefined;
  readonly hasEscapes?: boolean | undefined;
  /** The columns of a text that has no header. */
  readonly header?: readonly string[] | undefined;
  /** Unquoted cells that stand for null, as an empty one does. */
  readonly nullValues?: readonly string[] | undefined;
  /** The columns that mark the header. Spaces around their unquoted cells are dropped. */
  readonly keyColumns: readonly string[];
  /** Other columns that must be there. */
  readonly otherColumns: readonly string[];
  /** Columns whose spaces are dropped too, if they are there. */
  readonly laterKeyColumns?: readonly string[];
}

export interface CsvHeader {
  readonly dialect: Dialect;
  /** A column that the config names has the config's spelling. */
  readonly names: readonly string[];
  /** The header's line, and the offset and the line of what follows it. */
  readonly line: number;
  readonly bodyStart: number;
  readonly bodyLine: number;
  /** The rows above it that were not blank. */
  readonly titleRows: number;
  readonly hasCrLf: boolean;
  /** Whether a space follows each delimiter, as in `id, name`. */
  readonly isSpaced: boolean;
  /** The number of columns up to the last that has a name. Those after it mostly stem from a closing delimiter. */
  readonly namedWidth: number;
}

export const HIVE_DELIMITER = "\x01";
export const USUAL_DELIMITERS = [",", ";", "\t", "|", HIVE_DELIMITER];
const MAX_TITLE_LINES = 100;

interface Candidate {
  readonly dialect: Dialect;
  readonly reader: CellReader;
  readonly cells: readonly string[];
}

/**
 * Undefined if more of the text is needed.
 * @throws ConfigError if a column is not there, SidejoinError if the header is unsound.
 */
export function findHeader(head: Buffer, isAll: boolean, options: CsvOptions): CsvHeader | undefined {
  const [excelLine = "", excelDelimiter] =
    /^"?sep=(.)"?[,;\t|]*(?:\r\n|\n|\r(?=.))/i.exec(head.toString("latin1", 0, 256)) ?? [];
  const given = options.delimiters?.length === 1 || !excelDelimiter ? options.delimiters : [excelDelimiter];
  const passed: Candidate[] = [];
  for (let at = excelLine.length, line = excelLine ? 2 : 1; at < head.length && line <= MAX_TITLE_LINES; line++) {
    const rows = (given ?? USUAL_DELIMITERS).map((delimiter) => readRow(head, at, isAll, delimiter, options));
    if (!rows.every((row) => row !== undefined)) return undefined;
    const widest = rows.toSorted((a, b) => b.cells.length - a.cells.length);
    const isBlank = rows.some(({ cells, reader }) => reader.problem === undefined && !cells.some(Boolean));
    const row = isBlank ? undefined : pick(given ? rows : widest, options);
    if (row !== undefined) {
      const { dialect, cells, reader } = row;
      const names = nameColumns(options.header ?? cells, options);
      // A text that is said to have no header may have just that one.
      const isData =
        options.header !== undefined && !options.header.map(createColumnFinder(cells)).every((at, i) => at === i);
      if (!isData && !isUtf8(head.subarray(at, reader.end))) throw new SidejoinError(NOT_UTF8);
      const [bodyStart, bodyLine] = isData ? [at, line] : [reader.next, line + reader.lines];
      const looks = {
        hasCrLf: head[reader.end] === Byte.cr,
        isSpaced: !isData && isSpaced(head.toString("latin1", at, reader.end), dialect),
        namedWidth: (options.header ?? cells).findLastIndex(Boolean) + 1,
      };
      return { dialect, names, line, bodyStart, bodyLine, titleRows: passed.length, ...looks };
    }
    if (!isBlank) passed.push(widest[0]!);
    const shortest = rows.reduce((a, b) => (b.reader.next < a.reader.next ? b : a)).reader;
    at = shortest.next;
    line += shortest.lines - 1;
    if (line >= MAX_TITLE_LINES && passed.length > 0) throw headerless(passed, options);
  }
  if (!isAll) return undefined;
  if (passed.length > 0) throw headerless(passed, options);
  const [dialect, names] = [dialectOf(given?.[0] ?? ",", options), options.header ?? []];
  const looks = { hasCrLf: false, isSpaced: false, namedWidth: names.length };
  return { dialect, names, line: 1, bodyStart: head.length, bodyLine: 1, titleRows: 0, ...looks };
}

/** Of the ways to read a row, the one that makes it the header or, without a header, the one that fits the names. */
function pick(rows: readonly Candidate[], { header, keyColumns, delimiters }: CsvOptions): Candidate | undefined {
  if (header === undefined) {
    const holdsKeys = ({ cells }: Candidate): boolean => findAbsentColumns(cells, keyColumns).length === 0;
    return rows.find((row) => row.cells.length > 0 && holdsKeys(row));
  }
  const split = rows.filter(({ cells }) => cells.length > 1);
  // Hive's text may hold any number of commas, and no other text holds its delimiter.
  const hive = split.find(({ dialect }) => dialect.delimiter === HIVE_DELIMITER);
  const fitting = split.filter(({ cells }) => cells.length === header.length);
  const likely = hive ? [hive] : fitting.length > 0 ? fitting : split;
  if (header.length === 1 || rows.every(({ reader }) => reader.problem)) return rows[0];
  if (likely.length === 1 || (likely.length > 1 && delimiters !== undefined)) return likely[0];
  const choices = likely.map(({ dialect }) => quote(dialect.delimiter)).join(" or ");
  const problem = choices
    ? `may have the delimiter ${choices}`
    : `is one cell, and "header" has ${header.length} columns`;
  throw new SidejoinError(`The first row ${problem}. Set "delimiter" to what parts its cells.`);
}

function isSpaced(header: string, { delimiter }: Dialect): boolean {
  const [first, ...rest] = header.split(delimiter);
  return first === first!.trim() && rest.length > 0 && rest.every((cell) => cell === ` ${cell.trim()}`);
}

function dialectOf(delimiter: string, { hasQuotes, hasEscapes = false }: CsvOptions): Dialect {
  return { delimiter, hasQuotes: hasQuotes ?? delimiter !== HIVE_DELIMITER, hasEscapes };
}

function readRow(
  head: Buffer,
  start: number,
  isAll: boolean,
  delimiter: string,
  options: CsvOptions,
): Candidate | undefined {
  const dialect = dialectOf(delimiter, options);
  const reader = new CellReader(dialect);
  if (!reader.read(head, start, isAll)) return undefined;
  const length = reader.problem === undefined ? reader.count : 0;
  return { dialect, reader, cells: Array.from({ length }, (_, i) => reader.textOf(head, i)?.trim() ?? "") };
}

function nameColumns(cells: readonly string[], options: CsvOptions): string[] {
  const needed = [...options.otherColumns, ...options.keyColumns];
  if (findAbsentColumns(cells, needed).length > 0) throw describeMissingColumns(needed, cells);
  const own = cells.map((name, i) => name || `column${i + 1}`);
  refuseRepeats(own);
  return respell(own, [...(options.laterKeyColumns ?? []), ...needed]);
}

function headerless(rows: readonly Candidate[], { keyColumns }: CsvOptions): Error {
  const { cells } = rows.reduce((a, b) => (b.cells.filter(Boolean).length > a.cells.filter(Boolean).length ? b : a));
  if (cells.some((name) => name.includes("\ufffd") || name.includes("\0"))) return new SidejoinError(NOT_UTF8);
  const looksLikeData = cells.some((name) => /^[-\d.]+$/.test(name));
  return describeMissingColumns(
    keyColumns,
    cells,
    looksLikeData ? ' If the file has no header, list its columns in "header".' : "",
  );
}
