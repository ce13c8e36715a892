// From NDJSON to CSV. Hand-written, as the reader is, so that the usual cell is copied without ever being a string.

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
  /** That of numbers. Text that looks like one is left as it is. */
  readonly decimalMark: "." | ",";
}

/** What a spreadsheet would run. Some skip white space first, and some take the full-width signs too. */
const FORMULA = /^(\s*[-=+@＝＋－＠]|[\t\r])/;
const NUMBER = /^ *[-+]\p{Sc}?(\d[\d.,']*|[.,]\d+)([eE][-+]?\d+)?([ \u00a0]?[%\p{Sc}])? *$/u;
/** A cell that starts with any other byte is no formula. 0xe2, 0xe3, 0xef and so on start wide spaces and signs. */
const MAY_START_FORMULA = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(" -=+@\xc2\xe1\xe2\xe3\xef".includes(String.fromCharCode(byte))),
);

export class CsvWriter {
  readonly #columns: CsvColumns;
  readonly #delimiter: number;
  readonly #templates = new CsvTemplates();
  readonly #shortcut = new FastPathGate();

  constructor(
    private readonly style: CsvStyle,
    plan: ColumnPlan,
  ) {
    this.#columns = new CsvColumns(plan);
    this.#delimiter = style.delimiter.charCodeAt(0);
  }

  /** The columns that have been met so far. */
  get names(): readonly string[] {
    return this.#columns.names;
  }

  /** The columns that were asked for, and that no event has had. */
  get unmet(): readonly string[] {
    return [...this.#columns.unmet];
  }

  header(): Buffer {
    const { delimiter, lineEnd } = this.style;
    return Buffer.from(
      this.names.length === 0 ? "" : this.names.map((name) => this.#cellOf(name)).join(delimiter) + lineEnd,
    );
  }

  /** A row for each of some valid lines, with a cell for every column that is known after them. The caller owns it. */
  rows(lines: Buffer): Buffer {
    const columns = this.#columns;
    const width = this.names.length;
    const out = new ByteWriter(lines.length);
    for (let at = skipSpace(lines, 0); at < lines.length; ) {
      const isTried = this.style.decimalMark === "." && this.#shortcut.isDue();
      const start = isTried ? this.#writeUsual(lines, at, out) : at;
      if (start >= lines.length) break;
      const end = columns.read(lines, start);
      this.#writeRow(lines, out);
      if (isTried) this.#templates.learn(lines, start, end, columns.spans, columns.version);
      at = skipSpace(lines, end);
    }
    if (this.names.length === width) return out.written();
    giveBack(out.bytes);
    return this.rows(lines);
  }

  /** What makes rows that were written earlier as wide as the header is now. It takes their text piece by piece. */
  widener(): (text: Buffer) => Buffer {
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

  /** It gives where the first line that it has not written starts. */
  #writeUsual(lines: Buffer, start: number, out: ByteWriter): number {
    const templates = this.#templates.at(this.#columns.version);
    const style = { delimiter: this.#delimiter, lineEnd: this.style.lineEnd, doubtfulStarts: MAY_START_FORMULA };
    const next = writeFastPathCsv(lines, start, { ...style, templates, width: this.names.length }, out);
    this.#shortcut.note(next - start);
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
      if (!this.#copyPlain(bytes, start, end, out)) out.text(this.#cellOfJson(bytes.toString("utf8", start, end)));
    }
    // A blank line would be no row.
    if (out.length === rowStart) out.text('""');
    for (let i = 0; i < this.style.lineEnd.length; i++) out.byte(this.style.lineEnd.charCodeAt(i));
  }

  /** Writes a value that needs no decoding, guard or quotes, and else returns false. */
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

  #cellOfJson(json: string): string {
    if (json.startsWith('"')) return this.#cellOf(JSON.parse(json));
    return this.#cellOf(/^[-\d]/.test(json) ? json.replace(".", this.style.decimalMark) : json);
  }

  /** An empty text is quoted, since an empty cell is null. */
  #cellOf(given: string): string {
    const text = FORMULA.test(given) && !NUMBER.test(given) ? `'${given}` : given;
    const needsQuotes = text.includes(this.style.delimiter) || /["\r\n]|^ | $|^$/.test(text);
    return needsQuotes ? `"${text.replaceAll('"', '""')}"` : text;
  }
}
