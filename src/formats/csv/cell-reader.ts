// This reader is hand-written so that cells go from CSV bytes to JSON bytes without becoming strings. csv-parse reads 4
// MB a second when it has to report line numbers and quoting. The tests check this reader against csv-parse.
import { Byte, isLineEnd } from "../../base/bytes.js";

/** Three numbers for each cell: its start, its end, and 1 if it was quoted. The span leaves out the quotes. */
export const CELL_WORDS = 3;

/** How cells are delimited and quoted. */
export interface Dialect {
  readonly delimiter: string;
  /** Whether a cell may be quoted. In Hive's text, a quote is a character like any other. */
  readonly hasQuotes: boolean;
  /** Whether a backslash escapes a quote or a backslash in a quoted cell, as in Spark's output. */
  readonly hasEscapes: boolean;
}

/** Reads CSV records one at a time. Its fields describe the last record read. */
export class CellReader {
  readonly cells: number[] = [];
  count = 0;
  /** Where the record's text ends, and where the next record starts. */
  end = 0;
  next = 0;
  /** The number of lines that the record spans. */
  lines = 0;
  /** Why the record is malformed. Such a record ends with its first line, so that a stray quote costs one row. */
  problem: string | undefined;

  readonly #delimiter: number;
  /** The quote and escape bytes, or -1 where the dialect has none. */
  readonly #quote: number;
  readonly #escape: number;

  constructor({ delimiter, hasQuotes, hasEscapes }: Dialect) {
    this.#delimiter = delimiter.charCodeAt(0);
    this.#quote = hasQuotes ? Byte.quote : -1;
    this.#escape = hasEscapes ? Byte.backslash : -1;
  }

  /** Reads the record at `start`. Returns false if it may continue past the end of `bytes`, unless `isFinal`. */
  read(bytes: Buffer, start: number, isFinal: boolean): boolean {
    this.count = 0;
    this.lines = 1;
    this.problem = undefined;
    for (let at = start; ; at++) {
      const opening = skipPadding(bytes, at);
      at = bytes[opening] === this.#quote ? this.#readQuoted(bytes, opening + 1) : this.#readBare(bytes, at);
      if (at >= bytes.length && !isFinal) return false;
      if (at > bytes.length) return this.#fail(bytes, start, isFinal, "A quote is never closed.");
      if (at === bytes.length || isLineEnd(bytes[at])) return this.#endAt(bytes, at, isFinal);
      if (bytes[at] !== this.#delimiter)
        return this.#fail(bytes, start, isFinal, "A quote is left open, or text follows it.");
    }
  }

  /** Returns a cell's unescaped text, or undefined for a cell that is empty and not quoted. */
  decodeCell(bytes: Buffer, cell: number): string | undefined {
    const [start, end, isQuoted] = this.cells.slice(cell * CELL_WORDS, (cell + 1) * CELL_WORDS);
    const text = bytes.toString("utf8", start, end);
    return isQuoted ? text.replace(this.#escape < 0 ? /"(")/g : /["\\](["\\])/g, "$1") : text || undefined;
  }

  /** Returns whether this byte of a quoted cell only escapes the next byte. */
  isEscapeAt(bytes: Buffer, at: number): boolean {
    const byte = bytes[at];
    const next = bytes[at + 1];
    return byte === Byte.quote ? next === Byte.quote : byte === this.#escape && (next === Byte.quote || next === byte);
  }

  #readBare(bytes: Buffer, start: number): number {
    const delimiter = this.#delimiter;
    let at = start;
    while (at < bytes.length && bytes[at] !== delimiter && !isLineEnd(bytes[at])) at++;
    this.#add(start, at, 0);
    return at;
  }

  /** Returns an offset past the end if the quote is not closed. */
  #readQuoted(bytes: Buffer, start: number): number {
    for (let at = start; at < bytes.length; at++) {
      const byte = bytes[at]!;
      if (byte > Byte.quote && byte !== Byte.backslash) continue;
      if (byte === Byte.lf || (byte === Byte.cr && bytes[at + 1] !== Byte.lf)) this.lines++;
      if (byte !== Byte.quote && byte !== Byte.backslash) continue;
      if (this.isEscapeAt(bytes, at)) at++;
      else if (byte === Byte.quote) {
        this.#add(start, at, 1);
        return skipPadding(bytes, at + 1);
      }
    }
    return bytes.length + 1;
  }

  #add(start: number, end: number, isQuoted: number): void {
    const at = this.count++ * CELL_WORDS;
    this.cells[at] = start;
    this.cells[at + 1] = end;
    this.cells[at + 2] = isQuoted;
  }

  #fail(bytes: Buffer, start: number, isFinal: boolean, problem: string): boolean {
    let at = start;
    while (at < bytes.length && !isLineEnd(bytes[at])) at++;
    this.lines = 1;
    const mayBeEscaped = this.#escape < 0 && bytes.subarray(start, at).includes('\\"');
    this.problem = mayBeEscaped
      ? `${problem} If \\" stands for a quote, as Spark writes it, set escape: backslash.`
      : problem;
    return (at < bytes.length || isFinal) && this.#endAt(bytes, at, isFinal);
  }

  #endAt(bytes: Buffer, at: number, isFinal: boolean): boolean {
    this.end = at;
    this.next = Math.min(bytes.length, at + (bytes[at] === Byte.cr && bytes[at + 1] === Byte.lf ? 2 : 1));
    // A carriage return at the very end may be the first half of a CRLF.
    return isFinal || bytes[at] !== Byte.cr || at + 1 < bytes.length;
  }
}

export function skipPadding(bytes: Buffer, from: number): number {
  let at = from;
  while (bytes[at] === Byte.space) at++;
  return at;
}
