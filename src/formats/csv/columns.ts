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

/** As many as a spreadsheet has. */
const MAX_COLUMNS = 16_384;

interface CsvField {
  readonly name: string;
  /** Its own name as it was last written, quotes and all. */
  spelling: Buffer;
  readonly members: Map<string, CsvField>;
  /** The members of the last object here, in order. The next mostly has the same, which saves decoding names. */
  readonly recent: CsvField[];
  /** Undefined until it has been seen with a value of its own, and -1 if it is not written. */
  column: number | undefined;
  /** The columns of its sample. */
  rowColumns: readonly number[] | undefined;
}

export class CsvColumns {
  /** It only grows. */
  readonly names: string[];
  /** Two offsets for each column: where the JSON of its value is in the last event. They are equal if it has none. */
  readonly spans: number[] = [];
  /** Those of `only` that no event has had. */
  readonly unmet: Set<string>;
  /** It changes whenever a field gets its column. */
  version = 0;
  readonly #positions: Map<string, number>;
  readonly #root = fieldNamed("");

  constructor(private readonly plan: ColumnPlan) {
    this.names = [...(plan.only ?? [])];
    this.unmet = new Set(this.names);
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

  /** `seen` gathers the columns that are met. */
  #readObject(bytes: Buffer, start: number, parent: CsvField, seen: number[] | undefined): number {
    let at = skipSpace(bytes, start + 1);
    for (let position = 0; bytes[at] !== Byte.closeObject; position++) {
      const nameEnd = endOfString(bytes, at);
      const field = this.#memberOf(parent, position, bytes, at, nameEnd);
      const value = skipSpace(bytes, skipSpace(bytes, nameEnd) + 1);
      at = skipSpace(bytes, field ? this.#readValue(bytes, value, field, seen) : endOfValue(bytes, value));
      if (bytes[at] === Byte.comma) at = skipSpace(bytes, at + 1);
    }
    return at + 1;
  }

  #readValue(bytes: Buffer, start: number, field: CsvField, seen: number[] | undefined): number {
    const { spans } = this;
    // The input may have had columns of these names, and a miss must not leave them standing.
    if (field.rowColumns) for (const column of field.rowColumns) spans[column * 2 + 1] = spans[column * 2]!;
    const isObject = bytes[start] === Byte.openObject;
    const isFilled = isObject && bytes[skipSpace(bytes, start + 1)] !== Byte.closeObject;
    const end = isFilled ? this.#readObject(bytes, start, field, seen) : endOfValue(bytes, start);
    const isGroup = isFilled || field.rowColumns !== undefined || field.members.size > 0;
    if (field.column === undefined && isGroup && (isObject || bytes[start] === Byte.null)) return end;
    if (field.column === undefined) this.version++;
    field.column ??= this.#columnOf(field);
    if (field.column < 0 || (isFilled && this.plan.only === undefined)) return end;
    spans[field.column * 2] = start;
    spans[field.column * 2 + 1] = end;
    seen?.push(field.column);
    return end;
  }

  /** Undefined for a member that has no part in any column. */
  #memberOf(parent: CsvField, position: number, bytes: Buffer, start: number, end: number): CsvField | undefined {
    const guess = parent.recent[position];
    if (guess !== undefined && isAt(guess.spelling, bytes, start, end)) return guess;
    const own: string = JSON.parse(bytes.toString("utf8", start, end));
    const field = parent.members.get(own) ?? this.#create(parent === this.#root ? own : `${parent.name}.${own}`);
    if (field === undefined) return undefined;
    parent.members.set(own, field);
    parent.recent[position] = field;
    if (!isAt(field.spelling, bytes, start, end)) field.spelling = Buffer.from(bytes.subarray(start, end));
    return field;
  }

  #create(name: string): CsvField | undefined {
    const { only, samples } = this.plan;
    if (only?.every((column) => column !== name && !column.startsWith(`${name}.`))) return undefined;
    const field = fieldNamed(name);
    this.unmet.delete(name);
    if (only !== undefined) field.column = this.#positions.get(name) ?? -1;
    const sample = samples?.get(name);
    if (sample !== undefined) {
      const columns: number[] = [];
      this.#readObject(Buffer.from(sample), 0, field, columns);
      field.rowColumns = columns;
    }
    return field;
  }

  /** A row takes over the input's columns of its names. Any other fields that are spelled alike keep their values. */
  #columnOf({ name }: CsvField): number {
    const isInRow = [...(this.plan.samples?.keys() ?? [])].some(
      (group) => name === group || name.startsWith(`${group}.`),
    );
    let own = name;
    for (let n = 2; !isInRow && this.#positions.has(own); n++) own = `${name}_${n}`;
    return this.#positions.get(own) ?? this.#add(own);
  }

  #add(name: string): number {
    if (this.names.length === MAX_COLUMNS) {
      const fix = `List those to write in the output's "columns".`;
      throw new SidejoinError(
        `The results have more than ${groupDigits(MAX_COLUMNS)} fields, too many for a CSV. ${fix}`,
      );
    }
    this.spans.push(0, 0);
    this.#positions.set(name, this.names.length);
    return this.names.push(name) - 1;
  }
}

function fieldNamed(name: string): CsvField {
  return { name, spelling: Buffer.alloc(0), members: new Map(), recent: [], column: undefined, rowColumns: undefined };
}

function isAt(text: Buffer, bytes: Buffer, start: number, end: number): boolean {
  if (text.length !== end - start) return false;
  for (let i = 1; i < text.length - 1; i++) if (text[i] !== bytes[start + i]) return false;
  return true;
}

function endOfString(bytes: Buffer, start: number): number {
  let at = start + 1;
  for (let byte = bytes[at]; byte !== Byte.quote; byte = bytes[at]) at += byte === Byte.backslash ? 2 : 1;
  return at + 1;
}

function endOfValue(bytes: Buffer, start: number): number {
  let depth = 0;
  for (let at = start; ; ) {
    const byte = bytes[at]!;
    const closes = byte === Byte.closeObject || byte === Byte.closeArray;
    if (depth === 0 && (closes || byte === Byte.comma || byte <= Byte.space)) return at;
    if (closes) depth--;
    else if (byte === Byte.openObject || byte === Byte.openArray) depth++;
    at = byte === Byte.quote ? endOfString(bytes, at) : at + 1;
  }
}
