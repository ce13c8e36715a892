// The columns of a CSV that is being written: an event's fields, with those inside objects named as `product.name`.
import { Byte } from "../../base/bytes.js";
import { SidejoinError } from "../../base/errors.js";
import { groupDigits } from "../../base/wording.js";
import { skipSpace } from "../json/layout.js";

export interface ColumnPlan {
  /** The columns to write, whatever the events hold. By default, all that any event has. */
  readonly only?: readonly string[] | undefined;
  /** For each field that holds a table's row, one such row as JSON. It gives the columns that a miss leaves empty. */
  readonly samples?: ReadonlyMap<string, string>;
}

/** The most columns that a spreadsheet supports. */
const MAX_COLUMNS = 16_384;

interface CsvField {
  readonly name: string;
  /** The field's own name as the last event spelled it, including the quotes. */
  spelling: Buffer;
  readonly members: Map<string, CsvField>;
  /** The members of the last object here, in order. The next usually has the same, which saves decoding names. */
  readonly recent: CsvField[];
  /** The column's index: undefined until the field is seen with a value of its own, and -1 if it is not written. */
  column: number | undefined;
  /** The columns of the field's sample row, if the field holds a table's row. */
  rowColumns: readonly number[] | undefined;
}

export class CsvColumns {
  /** The column names. Columns are only ever appended. */
  readonly names: string[];
  /** Two offsets for each column: the span of its JSON value in the last event, which is empty if there is none. */
  readonly spans: number[] = [];
  /** The columns in `only` that no event has had. */
  readonly unseenColumns: Set<string>;
  /** A counter that increases whenever a field is assigned its column. */
  version = 0;
  readonly #positions: Map<string, number>;
  readonly #root = createField("");

  constructor(private readonly plan: ColumnPlan) {
    this.names = [...(plan.only ?? [])];
    this.unseenColumns = new Set(this.names);
    this.#positions = new Map(this.names.map((name, i) => [name, i]));
    this.spans.length = this.names.length * 2;
  }

  /**
   * Finds the values of the valid object that starts here, and returns its end.
   * @throws SidejoinError if there would be too many columns.
   */
  read(bytes: Buffer, start: number): number {
    this.spans.fill(0);
    return this.#readObject(bytes, start, this.#root, undefined);
  }

  /** Reads an object's members, and returns its end. The columns that receive a value are appended to `seen`. */
  #readObject(bytes: Buffer, start: number, parent: CsvField, seen: number[] | undefined): number {
    let at = skipSpace(bytes, start + 1);
    for (let position = 0; bytes[at] !== Byte.closeObject; position++) {
      const nameEnd = findStringEnd(bytes, at);
      const field = this.#findMember(parent, position, bytes, at, nameEnd);
      const value = skipSpace(bytes, skipSpace(bytes, nameEnd) + 1);
      at = skipSpace(bytes, field ? this.#readValue(bytes, value, field, seen) : findValueEnd(bytes, value));
      if (bytes[at] === Byte.comma) at = skipSpace(bytes, at + 1);
    }
    return at + 1;
  }

  #readValue(bytes: Buffer, start: number, field: CsvField, seen: number[] | undefined): number {
    const { spans } = this;
    // The input may have columns with the same names as the row's, and a miss must clear them.
    if (field.rowColumns) for (const column of field.rowColumns) spans[column * 2 + 1] = spans[column * 2]!;
    const isObject = bytes[start] === Byte.openObject;
    const isFilled = isObject && bytes[skipSpace(bytes, start + 1)] !== Byte.closeObject;
    const end = isFilled ? this.#readObject(bytes, start, field, seen) : findValueEnd(bytes, start);
    const isGroup = isFilled || field.rowColumns !== undefined || field.members.size > 0;
    if (field.column === undefined && isGroup && (isObject || bytes[start] === Byte.null)) return end;
    if (field.column === undefined) this.version++;
    field.column ??= this.#assignColumn(field);
    if (field.column < 0 || (isFilled && this.plan.only === undefined)) return end;
    spans[field.column * 2] = start;
    spans[field.column * 2 + 1] = end;
    seen?.push(field.column);
    return end;
  }

  /** Finds or creates a member's field. Returns undefined for a member that contributes to no column. */
  #findMember(parent: CsvField, position: number, bytes: Buffer, start: number, end: number): CsvField | undefined {
    const guess = parent.recent[position];
    if (guess !== undefined && isNameAt(guess.spelling, bytes, start, end)) return guess;
    const own: string = JSON.parse(bytes.toString("utf8", start, end));
    const field = parent.members.get(own) ?? this.#createMember(parent === this.#root ? own : `${parent.name}.${own}`);
    if (field === undefined) return undefined;
    parent.members.set(own, field);
    parent.recent[position] = field;
    if (!isNameAt(field.spelling, bytes, start, end)) field.spelling = Buffer.from(bytes.subarray(start, end));
    return field;
  }

  #createMember(name: string): CsvField | undefined {
    const { only, samples } = this.plan;
    if (only?.every((column) => column !== name && !column.startsWith(`${name}.`))) return undefined;
    const field = createField(name);
    this.unseenColumns.delete(name);
    if (only !== undefined) field.column = this.#positions.get(name) ?? -1;
    const sample = samples?.get(name);
    if (sample !== undefined) {
      const columns: number[] = [];
      this.#readObject(Buffer.from(sample), 0, field, columns);
      field.rowColumns = columns;
    }
    return field;
  }

  /** Assigns a column. A table's row reuses input columns of the same name, and other duplicates get a suffix. */
  #assignColumn({ name }: CsvField): number {
    const rowFields = [...(this.plan.samples?.keys() ?? [])];
    const isInRow = rowFields.some((field) => name === field || name.startsWith(`${field}.`));
    let own = name;
    for (let n = 2; !isInRow && this.#positions.has(own); n++) own = `${name}_${n}`;
    return this.#positions.get(own) ?? this.#addColumn(own);
  }

  #addColumn(name: string): number {
    if (this.names.length === MAX_COLUMNS) {
      const problem = `The results have more than ${groupDigits(MAX_COLUMNS)} fields, too many for a CSV.`;
      throw new SidejoinError(`${problem} List those to write in the output's "columns".`);
    }
    this.spans.push(0, 0);
    this.#positions.set(name, this.names.length);
    return this.names.push(name) - 1;
  }
}

function createField(name: string): CsvField {
  return { name, spelling: Buffer.alloc(0), members: new Map(), recent: [], column: undefined, rowColumns: undefined };
}

function isNameAt(text: Buffer, bytes: Buffer, start: number, end: number): boolean {
  if (text.length !== end - start) return false;
  for (let i = 1; i < text.length - 1; i++) if (text[i] !== bytes[start + i]) return false;
  return true;
}

function findStringEnd(bytes: Buffer, start: number): number {
  let at = start + 1;
  for (let byte = bytes[at]; byte !== Byte.quote; byte = bytes[at]) at += byte === Byte.backslash ? 2 : 1;
  return at + 1;
}

function findValueEnd(bytes: Buffer, start: number): number {
  let depth = 0;
  for (let at = start; ; ) {
    const byte = bytes[at]!;
    const closes = byte === Byte.closeObject || byte === Byte.closeArray;
    if (depth === 0 && (closes || byte === Byte.comma || byte <= Byte.space)) return at;
    if (closes) depth--;
    else if (byte === Byte.openObject || byte === Byte.openArray) depth++;
    at = byte === Byte.quote ? findStringEnd(bytes, at) : at + 1;
  }
}
