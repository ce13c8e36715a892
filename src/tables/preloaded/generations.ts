// Builds a preloaded table's next generation beside the current one, in short steps between which lookups run.

import type { RuntimeContext } from "../../base/runtime-context.js";
import { releaseRows } from "../../model/row.js";
import type { PinnedScan, Source } from "../../model/source.js";
import type { SnapshotBackend } from "../../state/snapshot-backend.js";
import type { LoadedStore, SnapshotStore } from "../../state/stores.js";
import { RowRules, type TableSpec } from "../row-rules.js";

/** A table's rows as they were at one time. */
export interface TableGeneration extends Pick<PinnedScan, "version" | "partition" | "cursor"> {
  readonly store: LoadedStore;
  readonly rows: number;
  readonly skippedRows: number;
  readonly loadedAtMs: number;
  readonly paddedKeyColumns?: number[] | undefined;
}

export class GenerationBuilder {
  /** The store that is being built, for progress reports. */
  building: SnapshotStore | undefined;
  /** The warnings of the last load, which the next load does not repeat. */
  #warnings = new Set<string>();

  constructor(
    private readonly spec: TableSpec,
    private readonly source: Source,
    private readonly backend: SnapshotBackend,
    private readonly runtime: RuntimeContext,
  ) {}

  async load(pinned: PinnedScan, signal: AbortSignal, onProgress: () => void): Promise<TableGeneration> {
    const [before, warnings] = [this.#warnings, new Set<string>()];
    const warn = (message: string): void => {
      if (!before.has(message)) this.runtime.warn(message);
      warnings.add(message);
    };
    this.#warnings = warnings;
    const rules = new RowRules(this.spec, { ...this.runtime, warn });
    const loadedAtMs = this.runtime.clock.wallTime();
    const { version, partition, cursor } = pinned;
    const index = await pinned.openIndex?.(onProgress);
    if (signal.aborted) index?.release();
    if (index !== undefined)
      return { store: index, rows: index.entryCount, skippedRows: 0, loadedAtMs, version, partition };
    const store = await this.backend.create();
    const appendPages = async (pause: () => Promise<void>): Promise<void> => {
      for await (const page of pinned.scan()) {
        await pause();
        store.append(page, rules.selectUsableRows(page));
        releaseRows(page);
      }
    };
    await this.build(store, appendPages, signal, onProgress);
    const { entryCount, repeats } = store;
    rules.reportKeyless();
    if (entryCount === 0) rules.warn(`no rows came from ${this.source.description}, so every key will miss.`);
    if (repeats !== undefined) rules.onRepeat(repeats.key);
    const rows = entryCount - (repeats?.count ?? 0);
    const paddedKeyColumns = this.source.paddedKeyColumns?.().slice();
    return { store, rows, skippedRows: rules.skippedRows, loadedAtMs, version, partition, cursor, paddedKeyColumns };
  }

  /** Runs `add` and seals the store, or releases it on failure. `pause` yields, and throws after an abort. */
  async build(
    store: SnapshotStore,
    add: (pause: () => Promise<void>) => Promise<unknown>,
    signal: AbortSignal,
    onProgress = (): void => {},
  ): Promise<void> {
    const pause = async (): Promise<void> => {
      await new Promise<void>((resolve) => this.runtime.clock.soon(resolve));
      signal.throwIfAborted();
      onProgress();
    };
    // Release the store as soon as the signal aborts, since a hung source may never return.
    const release = (): void => store.release();
    signal.addEventListener("abort", release);
    this.building = store;
    try {
      signal.throwIfAborted();
      await add(pause);
      await pause();
      for (const _ of store.seal()) await pause();
    } catch (error) {
      release();
      throw error;
    } finally {
      signal.removeEventListener("abort", release);
      if (this.building === store) this.building = undefined;
    }
  }
}
