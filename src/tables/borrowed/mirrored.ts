import type { Answers } from "../../core/answers.js";
import { problemOf, type SentProblem } from "../../core/channel.js";
import type { SourceError } from "../../core/errors.js";
import type { Probe } from "../../core/probe.js";
import type { Runtime } from "../../core/runtime.js";
import type { ReadOptions } from "../../core/table.js";
import { type SnapshotIndex, SnapshotReader } from "../../state/memory/snapshot-reader.js";
import { answersFrom, type Holder, within } from "../held-answers.js";
import { RowRules, type TableSpec } from "../row-rules.js";
import { BorrowedTable } from "./borrowed.js";

/** What a preloaded table answers from, as it is sent to other threads. */
export interface Reflection {
  readonly index: SnapshotIndex | undefined;
  readonly paddedKeyColumns: readonly number[] | undefined;
  readonly outage: { readonly error: SentProblem; readonly sinceMs: number } | undefined;
}

/** A table that another thread has preloaded, and whose rows this one reads where they lie. */
export class MirroredTable extends BorrowedTable {
  #holder: Holder & { readonly store: SnapshotReader | undefined };

  constructor(
    spec: TableSpec,
    staleIfError: number,
    private readonly runtime: Runtime,
  ) {
    super(spec);
    this.#holder = { store: undefined, outage: undefined, staleIfError, rules: new RowRules(spec, runtime) };
  }

  /** After this, the rows that it had are not read again. */
  reflect({ index, paddedKeyColumns, outage }: Reflection): void {
    const old = this.#holder.store;
    this.#holder = {
      ...this.#holder,
      paddedKeyColumns,
      // Each reader claims room, so the same rows keep theirs.
      store: index && (old?.index.id === index.id ? old : new SnapshotReader(index)),
      outage: outage && { ...outage, error: problemOf<SourceError>(outage.error) },
    };
  }

  get(probe: Probe, { tolerance }: ReadOptions): Answers {
    return answersFrom(this.#holder, probe, within(tolerance), this.runtime.clock.wallTime());
  }
}
