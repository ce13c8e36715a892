import { parse } from "../../base/json.js";
import { suggest } from "../../base/wording.js";
import { ANY_DEPTH, FAULT_FLAGS, FLAGS, Flag } from "../../kernel/scanner.js";
import type { Frames } from "../frames.js";
import { Columns } from "./columns.js";

/** Finds the columns that no row has, which in JSON no header tells. It costs nothing once it has seen them all. */
export class ColumnWatch {
  #unseen: Columns;
  /** The columns of the first row. */
  #known: string[] | undefined;

  constructor(names: readonly string[]) {
    this.#unseen = new Columns(names);
  }

  observe({ bytes, spans }: Pick<Frames, "bytes" | "spans">): void {
    const columns = this.#unseen;
    if (columns.names.length === 0) return;
    const tape = columns.scan(bytes, spans, ANY_DEPTH);
    const isObject = (row: number): boolean =>
      (tape.words[row * tape.stride + FLAGS]! & (FAULT_FLAGS | Flag.notObject)) === 0;
    if (this.#known === undefined && spans.length > 0 && isObject(0)) {
      this.#known = Object.keys(parse(bytes.toString("utf8", spans[0], spans[1]))!);
    }
    this.#unseen = new Columns(columns.names.filter((_, column) => !columns.copySpans(tape, column).some(Boolean)));
  }

  /** Each column that no row had, with a sentence about it. Without any rows there are none. */
  absences(): { readonly column: string; readonly problem: string }[] {
    const known = this.#known;
    if (known === undefined) return [];
    return this.#unseen.names.map((column) => ({
      column,
      problem: `No row has the column "${column}". ${suggest(column, known)}`,
    }));
  }
}
