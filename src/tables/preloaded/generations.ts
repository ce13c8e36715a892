// How a preloaded table's rows get into a store. They are built aside, in steps between which lookups have their turn.

import type { RuntimeContext } from "../../base/runtime-context.js";
import { type Rows, releaseRows } from "../../model/row.js";
import type { PinnedScan, Source } from "../../model/source.js";
import type { SnapshotBackend } from "../../state/snapshot-backend.js";
import type { SnapshotStore } from "../../state/stores.js";
import { RowRules, type TableSpec } from "../row-rules.js";

/** A table's rows as they were at one time. */
export interface TableGeneration extends Omit<PinnedScan, "scan"> {
  readonly store: SnapshotStore;
  readonly rows: number;
  readonly skippedRows: number;
  readonly loadedAtMs: number;
  readonly paddedKeyColumns?: number[] | undefined;
}

export class GenerationBuilder {
  /** What is being built, for a progress bar. */
  building: SnapshotStore | undefined;
  /** What the last load warned of. The next does not say it again. */
  #warnings = new Set<string>();

  constructor(
    private readonly spec: TableSpec,
    private readonly backend: SnapshotBackend,
    private readonly runtime: RuntimeContext,
  ) {}

  async load(
    pinned: PinnedScan,
    source: Source,
    signal: AbortSignal,
    onProgress: () => void,
  ): Promise<TableGeneration> {
    const [before, warnings] = [this.#warnings, new Set<string>()];
    const warn = (message: string): void => {
      if (!before.has(message)) this.runtime.warn(message);
      warnings.add(message);
    };
    this.#warnings = warnings;
    const rules = new RowRules(this.spec, { ...this.runtime, warn });
    const loadedAtMs = this.runtime.clock.wallTime();
    const store = await this.backend.create();
    await this.build(store, (pause) => fill(store, pinned.scan(), rules, pause), signal, onProgress);
    const { entryCount, repeats } = store;
    rules.reportKeyless();
    if (entryCount === 0) rules.warn(`no rows came from ${source.description}, so every key will miss.`);
    if (repeats !== undefined) rules.onRepeat(repeats.key);
    const rows = entryCount - (repeats?.count ?? 0);
    const { version, partition } = pinned;
    const paddedKeyColumns = source.paddedKeyColumns?.().slice();
    return { store, rows, skippedRows: rules.skippedRows, loadedAtMs, version, partition, paddedKeyColumns };
  }

  /** Seals a store once `add` is done, or releases it. `pause` lets other work run, and throws once the signal has aborted. */
  async build(
    store: SnapshotStore,
    add: (pause: () => Promise<void>) => Promise<unknown>,
    signal: AbortSignal,
    onProgress = (): void => {},
  ): Promise<void> {
    const { runtime } = this;
    const pause = async (): Promise<void> => {
      await new Promise<void>((resolve) => runtime.clock.soon(resolve));
      signal.throwIfAborted();
      onProgress();
    };
    // A source that hangs may never come back to say that it has failed.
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

async function fill(
  into: SnapshotStore,
  pages: AsyncIterable<Rows>,
  rules: RowRules,
  pause: () => Promise<void>,
): Promise<void> {
  for await (const rows of pages) {
    await pause();
    into.append(rows, rules.usable(rows));
    releaseRows(rows);
  }
}
