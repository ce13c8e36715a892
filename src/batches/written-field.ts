import { Byte, NO_BYTES } from "../base/bytes.js";
import type { PlainPath } from "../base/path.js";
import { samePath } from "../base/path.js";
import { concat } from "../base/pool.js";
import { Columns, valueAt } from "../formats/rows/columns.js";
import type { Tape } from "../kernel/scanner.js";
import { ANY_DEPTH, Scanner, spansAt } from "../kernel/scanner.js";
import type { Column, JsonSpans, StepOutput } from "../model/column.js";
import type { ValueSource } from "../model/value-sources.js";
import { replaces } from "../model/value-sources.js";
import { JsonColumn, ValueColumn } from "./columns.js";
import type { Piece } from "./edit-plan.js";
import { PlanText } from "./edit-plan.js";
import { StepRows } from "./step-rows.js";

/** A field that one step of a chain writes and later steps read. They read it in the rows, before any event is edited. */
export class WrittenField {
  /** The paths within the field that are read. The first is empty: the field itself. */
  readonly #paths: PlainPath[] = [[]];
  readonly #text = new PlanText();
  readonly #literals: readonly Piece[];
  readonly #columns: Columns;
  /** If so, the paths within the field can be found in the rows themselves, since a null has no paths within it. */
  readonly #isRowOrNull: boolean;
  #scanner: Scanner | undefined;

  constructor(
    private readonly valueSources: readonly ValueSource[],
    columns: readonly string[],
  ) {
    this.#literals = this.#text.addLiterals(valueSources);
    this.#columns = new Columns(columns);
    this.#isRowOrNull = valueSources.every(
      (source) => !source.fillsOnly && (source.kind === "row" || (source.kind === "literal" && source.json === "null")),
    );
  }

  /** Returns the index of a path within the field. */
  ensurePath(path: PlainPath): number {
    const known = this.#paths.findIndex((other) => samePath(other, path));
    return known >= 0 ? known : this.#paths.push(path) - 1;
  }

  /**
   * Returns a function that gives the column of each path, for one batch. `previous` is the field before the write,
   * which shows wherever the step leaves it alone. Pooled buffers are added to `borrowed`.
   */
  read(
    output: StepOutput,
    previous: Column | undefined,
    isText: boolean,
    borrowed: ArrayBufferView[],
  ): (path: number) => Column {
    let whole: JsonSpans | undefined;
    let scanned: { readonly bytes: Buffer; readonly tape: Tape } | undefined;
    let readValue: ((slot: number) => unknown) | undefined;
    const readWhole = (): JsonSpans => {
      whole ??= this.#listJson(output, previous?.json, borrowed);
      return whole;
    };
    const readJson = (path: number): JsonSpans => {
      if (path === 0) return readWhole();
      this.#scanner ??= new Scanner(this.#paths);
      if (scanned === undefined) {
        const { bytes, spans } = this.#isRowOrNull ? output.rows : readWhole();
        scanned = { bytes, tape: this.#scanner.scan(bytes, spans, ANY_DEPTH) };
        borrowed.push(scanned.tape.words);
      }
      const spans = spansAt(scanned.tape, this.#scanner.cells[path]!);
      borrowed.push(spans);
      return { bytes: scanned.bytes, spans };
    };
    return (path) => {
      if (isText) return new JsonColumn(readJson(path));
      const readAt = (slot: number): unknown => {
        readValue ??= this.#createValueReader(output, previous);
        return valueAt(readValue(slot), this.#paths[path]!);
      };
      return new ValueColumn(readAt, () => readJson(path));
    };
  }

  #listJson({ statuses, rows }: StepOutput, previous: JsonSpans | undefined, borrowed: ArrayBufferView[]): JsonSpans {
    const text = this.#text.bytes;
    const bytes = concat([rows.bytes, text, previous?.bytes ?? NO_BYTES]);
    const stepRows = new StepRows({ statuses, bytes: rows.bytes, spans: rows.spans }, this.#columns, 0);
    const spans = stepRows.listValues(this.valueSources, this.#literals, rows.bytes.length);
    stepRows.release();
    borrowed.push(bytes, spans);
    const base = rows.bytes.length + text.length;
    for (let slot = 0; previous !== undefined && slot < statuses.length; slot++) {
      const start = previous.spans[slot * 2]!;
      const end = previous.spans[slot * 2 + 1]!;
      const hasValue = start < end && previous.bytes[start] !== Byte.null;
      if (replaces(this.valueSources[statuses[slot]!]!, hasValue)) continue;
      spans[slot * 2] = base + start;
      spans[slot * 2 + 1] = base + end;
    }
    return { bytes, spans };
  }

  #createValueReader(output: StepOutput, previous: Column | undefined): (slot: number) => unknown {
    const rowAt = output.createReader(0, output.statuses.length);
    return (slot) => {
      const source = this.valueSources[output.statuses[slot]!]!;
      const old = previous?.valueAt(slot);
      if (!replaces(source, old !== undefined && old !== null)) return old;
      if (source.kind === "literal") return source.value;
      if (source.kind === "row") return rowAt(slot);
      return source.kind === "column" ? (this.#columns.valueIn(rowAt(slot), source.column) ?? null) : undefined;
    };
  }
}
