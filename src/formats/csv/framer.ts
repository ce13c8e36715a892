import { Byte, type ByteWriter, NO_BYTES } from "../../base/bytes.js";
import { RecordError } from "../../base/errors.js";
import { concat } from "../../base/pool.js";
import { count } from "../../base/wording.js";
import { type CsvReadParams, packTexts, readFastPathCsv } from "../../kernel/csv.js";
import { type Framer, type Frames, FrameWriter } from "../frames.js";
import { createTooLongError } from "../json/validation.js";
import { CELL_WORDS, CellReader, skipPadding } from "./cell-reader.js";
import { FastPathGate } from "./fast-path-gate.js";
import { type CsvHeader, type CsvOptions, HIVE_DELIMITER } from "./header.js";

interface FramedColumn {
  /** `{"name":` or `,"name":` */
  readonly prefix: Buffer;
  readonly isKey: boolean;
}

/** The JSON escape sequence of each byte that needs one. */
const ESCAPES = Array.from({ length: 256 }, (_, byte) =>
  byte < Byte.space || byte === Byte.quote || byte === Byte.backslash
    ? JSON.stringify(String.fromCharCode(byte)).slice(1, -1)
    : undefined,
);

const NEEDS_ESCAPE = Uint8Array.from(ESCAPES, (escaped) => Number(escaped !== undefined));
const NULL = Buffer.from("null");

/** Turns each CSV record below a known header into a JSON object of strings and nulls. */
export class CsvFramer implements Framer {
  readonly #reader: CellReader;
  readonly #columns: readonly FramedColumn[];
  readonly #nulls: readonly Buffer[];
  /** The parameters of the kernel's fast path, or undefined if every record must take the general path. */
  readonly #fastPath: CsvReadParams | undefined;
  readonly #gate = new FastPathGate();
  #rest = NO_BYTES;
  #headerBytes: number;
  #line: number;
  /** Whether `#rest` starts in the middle of a line that was too long. */
  #isSkipping = false;

  constructor(
    private readonly header: CsvHeader,
    { keyColumns, laterKeyColumns = [], nullValues }: CsvOptions,
    private readonly maxBytes: number,
  ) {
    this.#reader = new CellReader(header.dialect);
    const { delimiter, hasQuotes } = header.dialect;
    const defaultNulls = delimiter === HIVE_DELIMITER ? ["\\N"] : [];
    this.#nulls = (nullValues ?? defaultNulls).map((text) => Buffer.from(text));
    this.#columns = header.names.map((name, i) => ({
      prefix: Buffer.from(`${i === 0 ? "{" : ","}${JSON.stringify(name)}:`),
      isKey: keyColumns.includes(name) || laterKeyColumns.includes(name),
    }));
    const prefixes = packTexts(this.#columns.slice(0, header.namedWidth).map(({ prefix }) => prefix));
    const fastPath = { delimiter: delimiter.charCodeAt(0), quote: hasQuotes ? Byte.quote : -1, maxBytes, prefixes };
    this.#fastPath = this.#nulls.length > 0 || delimiter === "\0" || header.namedWidth === 0 ? undefined : fastPath;
    this.#headerBytes = header.bodyStart;
    this.#line = header.bodyLine;
  }

  push(chunk: Buffer): Frames {
    const body = chunk.subarray(this.#headerBytes);
    this.#headerBytes -= chunk.length - body.length;
    return this.#frame(concat([this.#rest, body]), false);
  }

  end(): Frames[] {
    return [this.#frame(this.#rest, true)];
  }

  #frame(bytes: Buffer, isFinal: boolean): Frames {
    const reader = this.#reader;
    const frames = new FrameWriter(bytes.length * 2);
    const spans: number[] = [];
    let at = this.#isSkipping ? this.#skipLine(bytes, 0) : 0;
    while (at < bytes.length && !this.#isSkipping) {
      at = this.#addFastPathRecords(bytes, at, frames, spans);
      if (at === bytes.length) break;
      // Two bytes more than the limit leave room for a line end.
      const view = bytes.length - at > this.maxBytes + 2 ? bytes.subarray(0, at + this.maxBytes + 2) : bytes;
      const isWhole = reader.read(view, at, isFinal && view === bytes);
      if (!isWhole && view === bytes) break;
      if (isWhole && reader.end - at <= this.maxBytes) {
        this.#addRecord(bytes, frames);
        if (spans.length < frames.count * 2) spans.push(at, reader.end);
        this.#line += reader.lines;
        at = reader.next;
      } else {
        frames.endFrame(this.#line, createTooLongError(this.maxBytes));
        spans.push(at, at + this.maxBytes);
        at = this.#skipLine(bytes, at);
      }
    }
    this.#rest = Buffer.from(bytes.subarray(at));
    return { ...frames.finish(), records: { bytes, spans: new Uint32Array(spans) } };
  }

  /** Adds as many records as the fast path can handle, and returns the offset of the first that is left. */
  #addFastPathRecords(bytes: Buffer, start: number, frames: FrameWriter, spans: number[]): number {
    if (this.#fastPath === undefined || !this.#gate.shouldAttempt()) return start;
    const next = readFastPathCsv(bytes, start, this.#fastPath, frames.text, (from, to, jsonEnd) => {
      frames.endFrame(this.#line++, undefined, jsonEnd);
      spans.push(from, to);
    });
    this.#gate.recordAttempt(next - start);
    return next;
  }

  #skipLine(bytes: Buffer, from: number): number {
    const lineEnd = /\r\n|\n|\r(?!$)/.exec(bytes.toString("latin1", from));
    this.#isSkipping = lineEnd === null;
    if (lineEnd === null) return Math.max(from, bytes.length - 1);
    this.#line++;
    return from + lineEnd.index + lineEnd[0].length;
  }

  #addRecord(bytes: Buffer, frames: FrameWriter): void {
    const { cells, problem } = this.#reader;
    const columns = this.#columns;
    let filled = this.#reader.count;
    while (filled > 0 && isBlank(bytes, cells, filled - 1)) filled--;
    if (problem === undefined && filled === 0) return;
    if (problem !== undefined || filled > columns.length) {
      const fix = this.header.dialect.hasQuotes
        ? "Quote a cell that holds the delimiter."
        : "Check that the header has them all.";
      const extra = `${count(filled, "cell")} under ${count(columns.length, "column")}. ${fix}`;
      frames.endFrame(this.#line, new RecordError("invalid-csv", problem ?? extra));
      return;
    }
    const { isSpaced, namedWidth } = this.header;
    for (let i = 0; i < Math.max(namedWidth, filled); i++) {
      const { prefix, isKey } = columns[i]!;
      const isPresent = i < this.#reader.count;
      const isQuoted = isPresent && cells[i * CELL_WORDS + 2] === 1;
      let from = isPresent ? cells[i * CELL_WORDS]! : 0;
      let to = isPresent ? cells[i * CELL_WORDS + 1]! : 0;
      if (isSpaced && i > 0 && !isQuoted && from < to && bytes[from] === Byte.space) from++;
      if (isKey && !isQuoted) {
        from = Math.min(to, skipPadding(bytes, from));
        while (to > from && bytes[to - 1] === Byte.space) to--;
      }
      if (!isQuoted && this.#nulls.length > 0 && isOneOf(this.#nulls, bytes, from, to)) to = from;
      this.#writeCell(frames.text, prefix, bytes, from, to, isQuoted);
    }
    frames.text.byte(Byte.closeObject);
    frames.endFrame(this.#line);
  }

  /** Writes a cell as a JSON member. An empty cell is null unless it was quoted. */
  #writeCell(text: ByteWriter, prefix: Buffer, bytes: Buffer, from: number, to: number, isQuoted: boolean): void {
    const out = text.reserve(prefix.length + (to - from) * "\\u0000".length + "null".length);
    let length = text.length;
    for (let i = 0; i < prefix.length; i++) out[length++] = prefix[i]!;
    if (from === to && !isQuoted) {
      text.length = length;
      text.slice(NULL, 0, NULL.length);
      return;
    }
    out[length++] = Byte.quote;
    for (let at = from; at < to; at++) {
      const byte = bytes[at]!;
      if (NEEDS_ESCAPE[byte] === 0) {
        out[length++] = byte;
        continue;
      }
      const escaped = ESCAPES[bytes[isQuoted && this.#reader.isEscapeAt(bytes, at) ? ++at : at]!]!;
      for (let i = 0; i < escaped.length; i++) out[length++] = escaped.charCodeAt(i);
    }
    out[length++] = Byte.quote;
    text.length = length;
  }
}

function isBlank(bytes: Buffer, cells: readonly number[], cell: number): boolean {
  const at = cell * CELL_WORDS;
  return cells[at + 2] === 0 && skipPadding(bytes, cells[at]!) >= cells[at + 1]!;
}

function isOneOf(texts: readonly Buffer[], bytes: Buffer, from: number, to: number): boolean {
  const length = to - from;
  return texts.some((text) => text.length === length && text[0] === bytes[from] && text.compare(bytes, from, to) === 0);
}
