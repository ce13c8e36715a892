// Converts NDJSON to CSV. Like the reader it is hand-written, so that most cells are copied without becoming strings.

import { Byte, ByteWriter, isLineEnd } from "../../base/bytes.js";
import { giveBack } from "../../base/pool.js";
import { writeFastPathCsv } from "../../kernel/csv.js";
import { skipSpace } from "../json/layout.js";
import { type ColumnPlan, CsvColumns } from "./columns.js";
import { FastPathGate } from "./fast-path-gate.js";
import { CsvTemplates } from "./templates.js";

export interface CsvStyle {
  readonly delimiter: string;
  readonly lineEnd: string;
  /** The decimal mark of JSON numbers. A string that looks like a number is left as it is. */
  readonly decimalMark: "." | ",";
  /** Default true. */
  readonly escapeFormulas?: boolean | undefined;
}

/** Matches what a spreadsheet would run as a formula. Some skip white space first, or accept full-width signs. */
const FORMULA = /^(\s*[-=+@＝＋－＠]|[\t\r])/;
const NUMBER = /^ *[-+]\p{Sc}?(\d[\d.,']*|[.,]\d+)([eE][-+]?\d+)?([ \u00a0]?[%\p{Sc}])? *$/u;
/** The bytes that can start a formula. 0xe2, 0xe3, 0xef and so on start wide spaces and signs. */
const MAY_START_FORMULA = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(" -=+@\xc2\xe1\xe2\xe3\xef".includes(String.fromCharCode(byte))),
);

export class CsvWriter {
  readonly #columns: CsvColumns;
  readonly #delimiter: number;
  readonly #templates = new CsvTemplates();
  readonly #gate = new FastPathGate();

  constructor(
    private readonly style: CsvStyle,
    plan: ColumnPlan,
  ) {
    this.#columns = new CsvColumns(plan);
    this.#delimiter = style.delimiter.charCodeAt(0);
  }

  /** The columns seen so far. */
  get names(): readonly string[] {
    return this.#columns.names;
  }

  /** The configured columns that no event has had. */
  get unseenColumns(): readonly string[] {
    return [...this.#columns.unseenColumns];
  }

  header(): Buffer {
    const { delimiter, lineEnd } = this.style;
    const cells = this.names.map((name) => this.#formatCell(name));
    return Buffer.from(cells.length === 0 ? "" : cells.join(delimiter) + lineEnd);
  }

  /** Converts valid NDJSON to rows, each with all the columns known after the last. The caller owns the result. */
  rows(lines: Buffer): Buffer {
    const columns = this.#columns;
    const width = this.names.length;
    const out = new ByteWriter(lines.length);
    for (let at = skipSpace(lines, 0); at < lines.length; ) {
      const usesFastPath = this.style.decimalMark === "." && this.#gate.shouldAttempt();
      const start = usesFastPath ? this.#writeFastPathRows(lines, at, out) : at;
      if (start >= lines.length) break;
      const end = columns.read(lines, start);
      this.#writeRow(lines, out);
      if (usesFastPath) this.#templates.learn(lines, start, end, columns.spans, columns.version);
      at = skipSpace(lines, end);
    }
    if (this.names.length === width) return out.written();
    giveBack(out.bytes);
    return this.rows(lines);
  }

  /** Returns a function that pads rows written earlier to the header's current width, one chunk of text at a time. */
  createRowPadder(): (text: Buffer) => Buffer {
    let [isQuoted, cells] = [false, 1];
    return (text) => {
      const out = new ByteWriter(text.length * 2);
      for (const byte of text) {
        if (byte === Byte.quote) isQuoted = !isQuoted;
        else if (!isQuoted && byte === this.#delimiter) cells++;
        else if (!isQuoted && isLineEnd(byte)) {
          for (; cells < this.names.length; cells++) out.byte(this.#delimiter);
          if (byte === Byte.lf) cells = 1;
        }
        out.byte(byte);
      }
      return out.written();
    };
  }

  /** Writes as many lines as the fast path can handle, and returns the offset of the first that is left. */
  #writeFastPathRows(lines: Buffer, start: number, out: ByteWriter): number {
    const templates = this.#templates.forVersion(this.#columns.version);
    const style = { delimiter: this.#delimiter, lineEnd: this.style.lineEnd, unsafeStarts: MAY_START_FORMULA };
    const next = writeFastPathCsv(lines, start, { ...style, templates, width: this.names.length }, out);
    this.#gate.recordAttempt(next - start);
    return skipSpace(lines, next);
  }

  #writeRow(bytes: Buffer, out: ByteWriter): void {
    const { spans } = this.#columns;
    const rowStart = out.length;
    for (let i = 0; i < spans.length; i += 2) {
      if (i > 0) out.byte(this.#delimiter);
      const start = spans[i]!;
      const end = spans[i + 1]!;
      if (start === end || bytes[start] === Byte.null) continue;
      if (!this.#copyPlain(bytes, start, end, out)) out.text(this.#formatJsonCell(bytes.toString("utf8", start, end)));
    }
    // Readers would skip a blank line.
    if (out.length === rowStart) out.text('""');
    for (let i = 0; i < this.style.lineEnd.length; i++) out.byte(this.style.lineEnd.charCodeAt(i));
  }

  /** Copies a value that needs no unescaping, formula guard or quoting. Returns false for any other value. */
  #copyPlain(bytes: Buffer, start: number, end: number, out: ByteWriter): boolean {
    const inset = bytes[start] === Byte.quote ? 1 : 0;
    if (inset === 0 && this.style.decimalMark !== ".") return false;
    if (inset === 1 && (end - start === 2 || MAY_START_FORMULA[bytes[start + 1]!] || bytes[end - 2] === Byte.space))
      return false;
    const delimiter = this.#delimiter;
    const cell = out.reserve(end - start);
    let { length } = out;
    for (let at = start + inset; at < end - inset; at++) {
      const byte = bytes[at]!;
      if (byte === delimiter || byte === Byte.quote || byte === Byte.backslash) return false;
      cell[length++] = byte;
    }
    out.length = length;
    return true;
  }

  #formatJsonCell(json: string): string {
    if (json.startsWith('"')) return this.#formatCell(JSON.parse(json));
    return this.#formatCell(/^[-\d]/.test(json) ? json.replace(".", this.style.decimalMark) : json);
  }

  /** Guards and quotes a cell as needed. An empty string is quoted, since an empty cell means null. */
  #formatCell(given: string): string {
    const isEscaped = this.style.escapeFormulas !== false && FORMULA.test(given) && !NUMBER.test(given);
    const text = isEscaped ? `'${given}` : given;
    const needsQuotes = text.includes(this.style.delimiter) || /["\r\n]|^ | $|^$/.test(text);
    return needsQuotes ? `"${text.replaceAll('"', '""')}"` : text;
  }
}
