import { Byte, type ByteString } from "../../base/bytes.js";
import { compareDecimals, type Decimal, parseDecimal } from "../../base/decimal.js";
import { ANY_DEPTH } from "../../kernel/scanner.js";
import { Columns } from "./columns.js";
import type { ColumnType, ColumnTyping } from "./types.js";

type SortValue = Decimal | Buffer | undefined;

/**
 * Returns a function that sorts rows by a table's `orderBy` and returns their indexes. Numbers compare exactly and come
 * before text, which compares by code point. Nulls come last in either direction, and the sort is stable.
 */
export function createRowOrder(
  keys: readonly { readonly column: string; readonly isDescending: boolean }[],
  types: Readonly<Record<string, ColumnTyping>>,
): (rows: readonly ByteString[]) => number[] {
  const columns = new Columns(keys.map(({ column }) => column));
  return (rows) => {
    const bytes = Buffer.from(rows.join(""), "latin1");
    const spans = new Uint32Array(rows.length * 2);
    for (const [i, row] of rows.entries())
      spans.set([spans[i * 2 - 1] ?? 0, (spans[i * 2 - 1] ?? 0) + row.length], i * 2);
    const tape = columns.scan(bytes, spans, ANY_DEPTH);
    const values = keys.map((key, column) =>
      rows.map((_, row) => {
        const cell = columns.cellOf(tape, row, column);
        return parseSortValue(bytes.subarray(tape.words[cell], tape.words[cell + 1]), types[key.column]?.type);
      }),
    );
    return [...rows.keys()].sort((a, b) => {
      for (const [column, { isDescending }] of keys.entries()) {
        const order = compare(values[column]![a], values[column]![b], isDescending ? -1 : 1);
        if (order !== 0) return order;
      }
      return 0;
    });
  };
}

function parseSortValue(json: Buffer, type: ColumnType | undefined): SortValue {
  if (json.length === 0 || json[0] === Byte.null) return undefined;
  if (json[0] !== Byte.quote) return parseDecimal(json.toString("latin1")) ?? json;
  const text: string = JSON.parse(json.toString());
  // Drop the Z, or a whole second would sort after its own fractions.
  return Buffer.from(type === "timestamp" ? text.replace("Z", "") : text);
}

function compare(a: SortValue, b: SortValue, direction: number): number {
  if (a === undefined || b === undefined) return Number(a === undefined) - Number(b === undefined);
  if (Buffer.isBuffer(a)) return direction * (Buffer.isBuffer(b) ? a.compare(b) : 1);
  return direction * (Buffer.isBuffer(b) ? -1 : compareDecimals(a, b));
}
