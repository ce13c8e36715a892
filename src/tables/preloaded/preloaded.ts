import type { RuntimeContext } from "../../base/runtime-context.js";
import type { Answers } from "../../model/answers.js";
import type { Key, KeyShape } from "../../model/key.js";
import type { Probe } from "../../model/probe.js";
import type { ScanSource } from "../../model/source.js";
import { NO_STATS, type ReadOptions, type Table, type TableStats } from "../../model/table.js";
import { withOverlay } from "../../state/overlay.js";
import { classifyLocalTable, lookUpLocally, withinTolerance } from "../local-lookup.js";
import { RowRules } from "../row-rules.js";
import { type PreloadSpec, TableLoader } from "./loader.js";

/** A table that is loaded whole, and answers synchronously. All of a batch's answers come from one generation. */
export class PreloadedTable implements Table {
  readonly name: string;
  readonly description: string;
  readonly keyShape: KeyShape;
  readonly #rules: RowRules;
  readonly #loader: TableLoader;

  constructor(
    private readonly spec: PreloadSpec,
    source: ScanSource,
    private readonly runtime: RuntimeContext,
  ) {
    this.name = spec.name;
    this.description = source.description;
    this.keyShape = spec.keyShape;
    this.#rules = new RowRules(spec, runtime);
    this.#loader = new TableLoader(spec, source, runtime);
  }

  open(): Promise<void> {
    return this.#loader.start();
  }

  reload({ force }: { readonly force: boolean }): Promise<void> {
    return this.#loader.reload(force ? "forced" : "requested");
  }

  get(probe: Probe, { tolerance }: ReadOptions): Answers {
    const { generation, increments, outage } = this.#loader;
    const store = generation && withOverlay(generation.store, increments?.store);
    const paddedKeyColumns = generation?.paddedKeyColumns;
    const state = { store, paddedKeyColumns, outage, staleIfError: this.spec.staleIfError, rules: this.#rules };
    return lookUpLocally(state, probe, withinTolerance(tolerance), this.runtime.clock.wallTime());
  }

  async sampleKey(): Promise<Key | undefined> {
    return this.#loader.generation?.store.first()?.key;
  }

  sampleRow(): string | undefined {
    return this.#loader.generation?.store.first()?.row;
  }

  saveState(): Promise<void> {
    return this.#loader.saveState();
  }

  stats(): TableStats {
    const { generation, increments, rowCount, outage, counts, builder, requests } = this.#loader;
    const store = generation?.store ?? builder.building;
    const { staleIfError } = this.spec;
    const state = classifyLocalTable({ store: generation?.store, outage, staleIfError }, this.runtime.clock.wallTime());
    return {
      mode: "preload",
      state,
      ...NO_STATS,
      ...requests.stats(),
      ...counts,
      rows: rowCount ?? store?.entryCount ?? 0,
      bytes: (store?.sizeBytes ?? 0) + (increments?.store?.sizeBytes ?? 0),
      skippedRows: generation?.skippedRows ?? 0,
      stale: state === "stale",
      ...(generation && { loadedAt: new Date((increments ?? generation).loadedAtMs).toISOString() }),
      ...(generation?.partition !== undefined && { partition: generation.partition }),
    };
  }

  close(): Promise<void> {
    return this.#loader.close();
  }
}
