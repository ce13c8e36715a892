// Finds a CSV's header and delimiter. The header is the first row that has the key columns that the config names.
import { isUtf8 } from "node:buffer";
import { Byte } from "../../base/bytes.js";
import { SidejoinError } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import {
  checkUniqueColumns,
  createColumnFinder,
  createMissingColumnsError,
  findAbsentColumns,
  respell,
} from "../column-names.js";
import { NOT_UTF8 } from "../json/validation.js";
import { CellReader, type Dialect } from "./cell-reader.js";

export interface CsvOptions {
  /** The delimiters to try, in order. By default, the common delimiter that yields the most cells is used. */
  readonly delimiters?: readonly string[] | undefined;
  readonly hasQuotes?: boolean | undefined;
  readonly hasEscapes?: boolean | undefined;
  /** The columns of a text that has no header. */
  readonly header?: readonly string[] | undefined;
  /** Unquoted cells that stand for null, as an empty one does. */
  readonly nullValues?: readonly string[] | undefined;
  /** The columns that identify the header row. Their unquoted cells are trimmed of spaces. */
  readonly keyColumns: readonly string[];
  /** The other required columns. */
  readonly otherColumns: readonly string[];
  /** Optional columns whose cells are trimmed as the key columns' are. */
  readonly laterKeyColumns?: readonly string[];
}

export interface CsvHeader {
  readonly dialect: Dialect;
  /** The column names. A column that the config names has the config's spelling. */
  readonly names: readonly string[];
  /** The header's line number, then the offset and line number at which the data starts. */
  readonly line: number;
  readonly bodyStart: number;
  readonly bodyLine: number;
  /** The number of rows above the header that are not blank. */
  readonly titleRows: number;
  readonly hasCrLf: boolean;
  /** Whether a space follows each delimiter, as in `id, name`. */
  readonly isSpaced: boolean;
  /** The number of columns up to the last named one. Any after it usually come from a trailing delimiter. */
  readonly namedWidth: number;
}

export const HIVE_DELIMITER = "\x01";
export const COMMON_DELIMITERS = [",", ";", "\t", "|", HIVE_DELIMITER];
const MAX_TITLE_LINES = 100;

interface Candidate {
  readonly dialect: Dialect;
  readonly reader: CellReader;
  readonly cells: readonly string[];
}

/**
 * Finds the header in the start of a text, or returns undefined if more text is needed.
 * @throws ConfigError if a column is missing, SidejoinError if the header is invalid.
 */
export function findHeader(head: Buffer, isFinal: boolean, options: CsvOptions): CsvHeader | undefined {
  const [excelLine = "", excelDelimiter] =
    /^"?sep=(.)"?[,;\t|]*(?:\r\n|\n|\r(?=.))/i.exec(head.toString("latin1", 0, 256)) ?? [];
  const given = options.delimiters?.length === 1 || !excelDelimiter ? options.delimiters : [excelDelimiter];
  const dialects = (given ?? COMMON_DELIMITERS).map((delimiter) => createDialect(delimiter, options));
  const skipped: Candidate[] = [];
  for (let at = excelLine.length, line = excelLine ? 2 : 1; at < head.length && line <= MAX_TITLE_LINES; line++) {
    const rows = dialects.map((dialect) => readRow(head, at, isFinal, dialect));
    if (!rows.every((row) => row !== undefined)) return undefined;
    const widest = rows.toSorted((a, b) => b.cells.length - a.cells.length);
    const isBlank = rows.some(({ cells, reader }) => reader.problem === undefined && !cells.some(Boolean));
    const row = isBlank ? undefined : pickCandidate(given ? rows : widest, options);
    if (row !== undefined) {
      const { dialect, cells, reader } = row;
      const names = nameColumns(options.header ?? cells, options);
      // A file may have a header row even though the config lists its columns. A row with just those names is skipped.
      const isData =
        options.header !== undefined && !options.header.map(createColumnFinder(cells)).every((at, i) => at === i);
      if (!isData && !isUtf8(head.subarray(at, reader.end))) throw new SidejoinError(NOT_UTF8);
      const [bodyStart, bodyLine] = isData ? [at, line] : [reader.next, line + reader.lines];
      const style = {
        hasCrLf: head[reader.end] === Byte.cr,
        isSpaced: !isData && isSpaced(head.toString("latin1", at, reader.end), dialect),
        namedWidth: (options.header ?? cells).findLastIndex(Boolean) + 1,
      };
      return { dialect, names, line, bodyStart, bodyLine, titleRows: skipped.length, ...style };
    }
    if (!isBlank) skipped.push(widest[0]!);
    const shortest = rows.reduce((a, b) => (b.reader.next < a.reader.next ? b : a)).reader;
    at = shortest.next;
    line += shortest.lines - 1;
    if (line >= MAX_TITLE_LINES && skipped.length > 0) throw createNoHeaderError(skipped, options);
  }
  if (!isFinal) return undefined;
  if (skipped.length > 0) throw createNoHeaderError(skipped, options);
  const [dialect, names] = [createDialect(given?.[0] ?? ",", options), options.header ?? []];
  const style = { hasCrLf: false, isSpaced: false, namedWidth: names.length };
  return { dialect, names, line: 1, bodyStart: head.length, bodyLine: 1, titleRows: 0, ...style };
}

/** Picks the parse of a row that contains the key columns or, if the config lists the columns, that fits them. */
function pickCandidate(
  rows: readonly Candidate[],
  { header, keyColumns, delimiters }: CsvOptions,
): Candidate | undefined {
  if (header === undefined) {
    return rows.find(({ cells }) => cells.length > 0 && findAbsentColumns(cells, keyColumns).length === 0);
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
  throw new SidejoinError(`The first row ${problem}. Set "delimiter" to the character between its cells.`);
}

function isSpaced(header: string, { delimiter }: Dialect): boolean {
  const [first, ...rest] = header.split(delimiter);
  return first === first!.trim() && rest.length > 0 && rest.every((cell) => cell === ` ${cell.trim()}`);
}

function createDialect(delimiter: string, { hasQuotes, hasEscapes = false }: CsvOptions): Dialect {
  return { delimiter, hasQuotes: hasQuotes ?? delimiter !== HIVE_DELIMITER, hasEscapes };
}

function readRow(head: Buffer, start: number, isFinal: boolean, dialect: Dialect): Candidate | undefined {
  const reader = new CellReader(dialect);
  if (!reader.read(head, start, isFinal)) return undefined;
  const length = reader.problem === undefined ? reader.count : 0;
  return { dialect, reader, cells: Array.from({ length }, (_, i) => reader.decodeCell(head, i)?.trim() ?? "") };
}

function nameColumns(cells: readonly string[], options: CsvOptions): string[] {
  const needed = [...options.otherColumns, ...options.keyColumns];
  if (findAbsentColumns(cells, needed).length > 0) throw createMissingColumnsError(needed, cells);
  const own = cells.map((name, i) => name || `column${i + 1}`);
  checkUniqueColumns(own);
  return respell(own, [...(options.laterKeyColumns ?? []), ...needed]);
}

function createNoHeaderError(rows: readonly Candidate[], { keyColumns }: CsvOptions): Error {
  const { cells } = rows.reduce((a, b) => (b.cells.filter(Boolean).length > a.cells.filter(Boolean).length ? b : a));
  if (cells.some((name) => name.includes("\ufffd") || name.includes("\0"))) return new SidejoinError(NOT_UTF8);
  const looksLikeData = cells.some((name) => /^[-\d.]+$/.test(name));
  const hint = looksLikeData ? ' If the file has no header, list its columns in "header".' : "";
  return createMissingColumnsError(keyColumns, cells, hint);
}
