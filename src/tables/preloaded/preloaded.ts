import type { Runtime } from "../../base/runtime-context.js";
import type { Answers } from "../../model/answers.js";
import type { Key, KeyShape } from "../../model/key.js";
import type { Probe } from "../../model/probe.js";
import { NO_STATS, type ReadOptions, type Source, type Table, type TableStats } from "../../model/table.js";
import { answersFrom, within } from "../local-lookup.js";
import { RowRules } from "../row-rules.js";
import { Loader, type PreloadSpec } from "./loader.js";

/** A table that is read whole, and answers without a wait: a whole batch from one edition. */
export class PreloadedTable implements Table {
  readonly name: string;
  readonly description: string;
  readonly keyShape: KeyShape;
  readonly #rules: RowRules;
  readonly #loader: Loader;

  constructor(
    private readonly spec: PreloadSpec,
    source: Source,
    private readonly runtime: Runtime,
  ) {
    this.name = spec.name;
    this.description = source.description;
    this.keyShape = spec.keyShape;
    this.#rules = new RowRules(spec, runtime);
    this.#loader = new Loader(spec, source, runtime);
  }

  open(): Promise<void> {
    return this.#loader.start();
  }

  reload({ force }: { readonly force: boolean }): Promise<void> {
    return this.#loader.reload(force);
  }

  get(probe: Probe, { tolerance }: ReadOptions): Answers {
    const { edition, outage } = this.#loader;
    const holder = {
      store: edition?.store,
      paddedKeyColumns: edition?.paddedKeyColumns,
      outage,
      staleIfError: this.spec.staleIfError,
      rules: this.#rules,
    };
    return answersFrom(holder, probe, within(tolerance), this.runtime.clock.wallTime());
  }

  async sampleKey(): Promise<Key | undefined> {
    return this.#loader.edition?.store.first()?.key;
  }

  sampleRow(): string | undefined {
    return this.#loader.edition?.store.first()?.row;
  }

  stats(): TableStats {
    const { edition, outage, counts, builder, requests } = this.#loader;
    const held = edition?.store ?? builder.building;
    return {
      mode: "preload",
      ...NO_STATS,
      ...requests.stats(),
      ...counts,
      rows: edition?.rows ?? held?.entryCount ?? 0,
      bytes: held?.sizeBytes ?? 0,
      skippedRows: edition?.skippedRows ?? 0,
      stale: edition !== undefined && outage !== undefined,
      ...(edition && { loadedAt: new Date(edition.loadedAtMs).toISOString() }),
      ...(edition?.partition !== undefined && { partition: edition.partition }),
    };
  }

  close(): Promise<void> {
    return this.#loader.close();
  }
}
