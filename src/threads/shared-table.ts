import type { SourceError } from "../base/errors.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import type { Answers } from "../model/answers.js";
import type { Probe } from "../model/probe.js";
import type { ReadOptions } from "../model/table.js";
import { SnapshotReader } from "../state/memory/snapshot-reader.js";
import { withOverlay } from "../state/overlay.js";
import { type LocalTableState, lookUpLocally, withinTolerance } from "../tables/local-lookup.js";
import type { PublishedSnapshot } from "../tables/preloaded/loader.js";
import { RowRules, type TableSpec } from "../tables/row-rules.js";
import { BorrowedTable } from "./borrowed-table.js";
import { deserializeError, type SerializedError } from "./channel.js";

/** A published snapshot on its way to another thread. */
export interface SharedSnapshot extends Omit<PublishedSnapshot, "outage"> {
  readonly outage: { readonly error: SerializedError; readonly sinceMs: number } | undefined;
}

/** A table that the main thread has preloaded. A worker reads its rows in place, from shared memory. */
export class SharedTable extends BorrowedTable {
  #state: LocalTableState;
  #readers: readonly (SnapshotReader | undefined)[] = [];

  constructor(
    spec: TableSpec,
    staleIfError: number,
    private readonly runtime: RuntimeContext,
  ) {
    super(spec);
    this.#state = { store: undefined, outage: undefined, staleIfError, rules: new RowRules(spec, runtime) };
  }

  /** Switches to a new snapshot. The previous snapshot's rows are not read afterwards. */
  update({ index, changedIndex, paddedKeyColumns, outage }: SharedSnapshot): void {
    // Each reader claims scratch memory, so a reader is reused if its index is unchanged.
    this.#readers = [index, changedIndex].map(
      (one) => one && (this.#readers.find((reader) => reader?.index.id === one.id) ?? new SnapshotReader(one)),
    );
    const [full, changed] = this.#readers;
    this.#state = {
      ...this.#state,
      paddedKeyColumns,
      store: full && withOverlay(full, changed),
      outage: outage && { ...outage, error: deserializeError<SourceError>(outage.error) },
    };
  }

  get(probe: Probe, { tolerance }: ReadOptions): Answers {
    return lookUpLocally(this.#state, probe, withinTolerance(tolerance), this.runtime.clock.wallTime());
  }
}
