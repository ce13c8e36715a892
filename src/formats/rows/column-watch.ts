import { parse } from "../../base/json.js";
import { suggest } from "../../base/wording.js";
import { ANY_DEPTH, FAULT_FLAGS, FLAGS, Flag } from "../../kernel/scanner.js";
import type { Frames } from "../frames.js";
import { Columns } from "./columns.js";

/** Finds the columns that no row has, since JSON has no header to check. Costs nothing once all have been seen. */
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
    const startsWithObject = spans.length > 0 && (tape.words[FLAGS]! & (FAULT_FLAGS | Flag.notObject)) === 0;
    if (this.#known === undefined && startsWithObject) {
      this.#known = Object.keys(parse(bytes.toString("utf8", spans[0], spans[1]))!);
    }
    this.#unseen = new Columns(columns.names.filter((_, column) => !columns.copySpans(tape, column).some(Boolean)));
  }

  /** Returns each column that no row had, with a message about it. Returns none if no rows were seen. */
  findMissingColumns(): { readonly column: string; readonly problem: string }[] {
    const known = this.#known;
    if (known === undefined) return [];
    return this.#unseen.names.map((column) => ({
      column,
      problem: `No row has the column "${column}". ${suggest(column, known)}`,
    }));
  }
}
