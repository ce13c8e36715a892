import type { Spans } from "../../base/bytes.js";
import { getField, isFields } from "../../base/json.js";
import { isPlain, type PlainPath, parsePath } from "../../base/path.js";
import { borrowWords } from "../../base/pool.js";
import { Scanner, type Tape } from "../../kernel/scanner.js";

/** Finds columns in rows. A name is first matched literally, such as `Cust. No.`, and then as a path. */
export class Columns {
  /** Two paths for each column: its literal name, then its name parsed as a path. */
  readonly #paths: readonly PlainPath[];
  readonly #scanner: Scanner;

  constructor(readonly names: readonly string[]) {
    this.#paths = names.flatMap((name) => {
      const path = parsePath(name);
      return [[name], path !== undefined && isPlain(path) ? path : [name]];
    });
    this.#scanner = new Scanner(this.#paths);
  }

  scan(bytes: Uint8Array, rows: Spans, maxDepth: number): Tape {
    return this.#scanner.scan(bytes, rows, maxDepth);
  }

  /** Returns the index of a column's span in the tape's words. The span is empty if the row lacks the column. */
  cellOf({ words, stride }: Tape, row: number, column: number): number {
    const literal = row * stride + this.#scanner.cells[column * 2]!;
    return words[literal + 1] !== 0 ? literal : row * stride + this.#scanner.cells[column * 2 + 1]!;
  }

  copySpans(tape: Tape, column: number): Spans {
    const { words, stride } = tape;
    const spans = borrowWords((words.length / stride) * 2);
    for (let row = 0; row * 2 < spans.length; row++) {
      const cell = this.cellOf(tape, row, column);
      spans[row * 2] = words[cell]!;
      spans[row * 2 + 1] = words[cell + 1]!;
    }
    return spans;
  }

  valueIn(row: unknown, column: number): unknown {
    const literal = valueAt(row, this.#paths[column * 2]!);
    return literal !== undefined ? literal : valueAt(row, this.#paths[column * 2 + 1]!);
  }
}

/** Returns the value at a path, or undefined if there is none. */
export function valueAt(root: unknown, path: PlainPath): unknown {
  let value = root;
  for (const segment of path) {
    if (typeof segment === "number") value = Array.isArray(value) ? value[segment] : undefined;
    else value = isFields(value) ? getField(value, segment) : undefined;
  }
  return value;
}
