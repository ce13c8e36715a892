import { Byte, type ByteWriter } from "../../base/bytes.js";
import { RecordError } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import { type Tape, WHOLE } from "../../kernel/scanner.js";
import { type Key, splitKey } from "../../model/key.js";
import type { Columns } from "./columns.js";
import { isPlainValue } from "./plain-values.js";
import { type ColumnTyping, convertValue, describeTypeMismatch, type SourceDialect } from "./types.js";

/** A source's information about the rows that it has read. */
export interface RowOrigin {
  readonly locate: (row: number) => string;
  /** The key under which each row was found. It supplies the key columns that the row lacks. */
  readonly requestedKeys?: readonly Key[];
  /** How a file spells its values. */
  readonly spelling?: Pick<SourceDialect, "decimalMark" | "isCsv">;
}

const NONE: readonly never[] = [];

/** Rewrites scanned rows to project, convert or add columns. The key columns must come first in `columns`. */
export class RowWriter {
  readonly #names: readonly Buffer[];
  readonly #typed: number[];
  readonly #spellings: readonly SourceDialect[];
  #fault: RecordError | undefined;

  constructor(
    private readonly columns: Columns,
    private readonly types: readonly (ColumnTyping | undefined)[],
    private readonly text: { readonly bytes: Buffer; readonly tape: Tape; readonly out: ByteWriter },
    private readonly origin: RowOrigin,
    spelling: SourceDialect,
  ) {
    this.#names = columns.names.map((name) => Buffer.from(`${JSON.stringify(name)}:`));
    this.#spellings = types.map((typing) => ({ ...spelling, pattern: typing?.format, unit: typing?.unit }));
    this.#typed = [...types.keys()].filter((column) => types[column] !== undefined);
  }

  write(row: number, kept: readonly number[] | undefined): RecordError | undefined {
    const { out, tape } = this.text;
    const lookupKey = this.origin.requestedKeys?.[row];
    const keyParts = lookupKey === undefined ? NONE : splitKey(lookupKey);
    this.#fault = undefined;
    out.byte(Byte.openObject);
    const members =
      kept ??
      (lookupKey === undefined ? NONE : [...keyParts.keys()].filter((column) => this.#startOf(row, column) === 0));
    for (let i = 0; i < members.length; i++) {
      const column = members[i]!;
      const cell = this.columns.cellOf(tape, row, column);
      if (i > 0) out.byte(Byte.comma);
      out.slice(this.#names[column]!, 0, this.#names[column]!.length);
      if (tape.words[cell + 1] === 0) this.#writeJson(column, JSON.stringify(keyParts[column] ?? null));
      else this.#writeValue(column, tape.words[cell]!, tape.words[cell + 1]!);
    }
    if (kept === undefined) this.#writeOwnMembers(row, members.length > 0);
    out.byte(Byte.closeObject);
    return this.#fault;
  }

  /** Copies the row's members, and converts the typed columns where they stand. */
  #writeOwnMembers(row: number, needsComma: boolean): void {
    const { bytes, tape, out } = this.text;
    let cursor = tape.words[row * tape.stride + WHOLE]! + 1;
    const last = tape.words[row * tape.stride + WHOLE + 1]! - 1;
    if (needsComma && last > cursor) out.byte(Byte.comma);
    for (const column of this.#sortTypedColumns(row)) {
      const cell = this.columns.cellOf(tape, row, column);
      const start = tape.words[cell]!;
      if (start < cursor) continue;
      out.slice(bytes, cursor, start);
      cursor = tape.words[cell + 1]!;
      this.#writeValue(column, start, cursor);
    }
    out.slice(bytes, cursor, last);
  }

  /** Returns the typed columns in this row's order. That is usually the previous row's order, which needs no sort. */
  #sortTypedColumns(row: number): readonly number[] {
    const typed = this.#typed;
    for (let i = 1; i < typed.length; i++) {
      if (this.#startOf(row, typed[i - 1]!) <= this.#startOf(row, typed[i]!)) continue;
      return typed.sort((a, b) => this.#startOf(row, a) - this.#startOf(row, b));
    }
    return typed;
  }

  #writeValue(column: number, start: number, end: number): void {
    const { bytes, out } = this.text;
    const type = this.types[column]?.type;
    const inset = bytes[start] === Byte.quote ? 1 : 0;
    if (type === undefined || (type === "string" && inset === 1)) out.slice(bytes, start, end);
    else if (isPlainValue(bytes, start + inset, end - inset, type, this.#spellings[column]!))
      out.slice(bytes, start + inset, end - inset);
    else this.#writeJson(column, bytes.toString("utf8", start, end));
  }

  #writeJson(column: number, json: string): void {
    const typing = this.types[column];
    const converted = typing === undefined ? json : convertValue(json, typing.type, this.#spellings[column]!);
    // A bad row is written too, since its key identifies the event to reject.
    this.text.out.text(converted ?? json);
    if (converted !== undefined || this.#fault !== undefined) return;
    const text: string = json.startsWith('"') ? JSON.parse(json) : json;
    const name = quote(this.columns.names[column]!);
    const mismatch = describeTypeMismatch(text, typing!, this.#spellings[column]!);
    this.#fault = new RecordError("lookup-failed", `The column ${name} holds ${quote(text)}, ${mismatch}.`);
  }

  /** Returns the offset of a column's value, or 0 if the row lacks the column. */
  #startOf(row: number, column: number): number {
    const { tape } = this.text;
    return tape.words[this.columns.cellOf(tape, row, column)]!;
  }
}
