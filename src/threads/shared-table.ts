import type { SourceError } from "../base/errors.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import type { Answers } from "../model/answers.js";
import type { Probe } from "../model/probe.js";
import type { ReadOptions } from "../model/table.js";
import { SnapshotReader } from "../state/memory/snapshot-reader.js";
import { type LocalTableState, lookUpLocally, withinTolerance } from "../tables/local-lookup.js";
import type { PublishedSnapshot } from "../tables/preloaded/loader.js";
import { RowRules, type TableSpec } from "../tables/row-rules.js";
import { BorrowedTable } from "./borrowed-table.js";
import { deserializeError, type SerializedError } from "./channel.js";

/** A published snapshot on its way to another thread. */
export interface SharedSnapshot extends Omit<PublishedSnapshot, "outage"> {
  readonly outage: { readonly error: SerializedError; readonly sinceMs: number } | undefined;
}

/** A table that another thread has preloaded, and whose rows this one reads where they lie. */
export class SharedTable extends BorrowedTable {
  #holder: LocalTableState & { readonly store: SnapshotReader | undefined };

  constructor(
    spec: TableSpec,
    staleIfError: number,
    private readonly runtime: RuntimeContext,
  ) {
    super(spec);
    this.#holder = { store: undefined, outage: undefined, staleIfError, rules: new RowRules(spec, runtime) };
  }

  /** After this, the rows that it had are not read again. */
  update({ index, paddedKeyColumns, outage }: SharedSnapshot): void {
    const old = this.#holder.store;
    this.#holder = {
      ...this.#holder,
      paddedKeyColumns,
      // Each reader claims room, so the same rows keep theirs.
      store: index && (old?.index.id === index.id ? old : new SnapshotReader(index)),
      outage: outage && { ...outage, error: deserializeError<SourceError>(outage.error) },
    };
  }

  get(probe: Probe, { tolerance }: ReadOptions): Answers {
    return lookUpLocally(this.#holder, probe, withinTolerance(tolerance), this.runtime.clock.wallTime());
  }
}
