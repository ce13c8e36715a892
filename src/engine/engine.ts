import { totalmem } from "node:os";
import { asStartError, ConfigError, SourceError } from "../base/errors.js";
import { MemoryBudget } from "../base/memory-budget.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import { asSentence, suggest } from "../base/wording.js";
import type { LoadedConfig } from "../config/load.js";
import { tablesOf } from "../config/schema.js";
import type { LookupOptions } from "../lookup/steps/lookup/options.js";
import type { Table, TableReader, TableStats } from "../model/table.js";
import type { PipelineStats } from "../runtime/counters.js";
import { getCapabilities } from "../sources/registry.js";
import { withFallback, withRetryOnMiss } from "../tables/readers.js";
import type { WorkerContext } from "../threads/protocol.js";
import { CompiledPipeline } from "./compiled-pipeline.js";
import { RetentionHolds } from "./retention-holds.js";
import type { BuiltTable, PushHandle } from "./tables/context.js";
import { createTable } from "./tables/create.js";
import { createFallbackConverter } from "./tables/fallback-rows.js";
import { warningOf } from "./tables/parts.js";

/** The counters of all pipelines and tables, by name. */
export interface Stats {
  readonly pipelines: Readonly<Record<string, PipelineStats>>;
  readonly tables: Readonly<Record<string, TableStats>>;
}

/** What an engine is given, and does not make. */
export type EngineDeps = Pick<RuntimeContext, "clock" | "warn"> &
  Partial<Pick<RuntimeContext, "random" | "onRequest">> & { readonly workerContext?: WorkerContext };

const SHRINK_EVERY_MS = 100;

/** A config brought to life: some of its pipelines, and the tables that those use. */
export class Engine {
  readonly runtime: RuntimeContext;
  readonly retentionHolds: RetentionHolds;
  readonly #tables = new Map<string, BuiltTable>();
  /** Those that it holds, and those that it borrows from another thread. */
  readonly #readers = new Map<string, TableReader>();
  readonly #withFallbacks = new Map<string, TableReader>();
  readonly #flows = new Map<string, CompiledPipeline>();
  /** The tables without which some step can do nothing, and whose outage therefore stops the start. */
  readonly #essential = new Set<string>();
  #stopShrinking = (): void => {};

  constructor(
    readonly config: LoadedConfig,
    private readonly deps: EngineDeps,
  ) {
    this.runtime = runtimeOf(config, deps);
    this.retentionHolds = new RetentionHolds(config.settings, deps.clock);
  }

  /**
   * Loads and connects. `withAllTables` takes in those that no pipeline reads, unless one writes them. If it fails,
   * nothing is left open.
   */
  async open(pipelines: readonly string[], { withAllTables = false } = {}): Promise<void> {
    for (const warning of this.config.warnings) this.runtime.warn(warning);
    const { settings } = this.config;
    if (this.deps.workerContext !== undefined) this.#keepShrinkingCaches();
    try {
      for (const name of tablesOf(settings, pipelines)) await this.#create(name);
      for (const name of pipelines) {
        this.#flows.set(
          name,
          await CompiledPipeline.create(name, this.config, this.runtime, (step) => this.#readerFor(step)),
        );
      }
      for (const lookup of withAllTables ? this.#unusedTables() : []) {
        for (const name of [lookup, settings.tables[lookup]!.fallback ?? lookup]) await this.#create(name);
        this.#readerFor({ lookup, onError: "fail" });
      }
      await Promise.all(Array.from(this.#tables.values(), ({ table }) => this.#open(table)));
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  compiled(name: string | undefined): CompiledPipeline {
    return this.#flows.get(pickPipeline(name, [...this.#flows.keys()]))!;
  }

  /** @throws ConfigError unless one of the open pipelines uses it. */
  table(name: string): Table {
    const table = this.#tables.get(name)?.table;
    if (table !== undefined) return table;
    throw new ConfigError(`No pipeline uses a table "${name}". ${suggest(name, [...this.#tables.keys()])}`);
  }

  tableNames(): string[] {
    return [...this.#readers.keys()];
  }

  /** A table with its fallback. */
  reader(name: string): TableReader {
    const { tables } = this.config.settings;
    const { fallback } = tables[name]!;
    const table = this.#readers.get(name)!;
    if (fallback === undefined) return table;
    if (!this.#withFallbacks.has(name)) {
      const convert = createFallbackConverter(tables[name]!, tables[fallback]!, warningOf(fallback, this.runtime));
      this.#withFallbacks.set(name, withFallback(table, this.#readers.get(fallback)!, convert));
    }
    return this.#withFallbacks.get(name)!;
  }

  async reload(name: string, force: boolean): Promise<void> {
    const table = this.table(name);
    if (table.reload === undefined)
      throw new ConfigError(`Table "${name}" is not preloaded, and so cannot be reloaded.`);
    await table.reload({ force });
  }

  /** @throws ConfigError unless the table is in use, and takes pushes. */
  pushHandle(name: string): PushHandle {
    const { pushHandle } = this.#tables.get(this.table(name).name)!;
    if (pushHandle === undefined)
      throw new ConfigError(`Table "${name}" takes no pushes. Give it source: { type: push }.`);
    return pushHandle;
  }

  stats(): Stats {
    return {
      pipelines: Object.fromEntries(Array.from(this.#flows, ([name, compiled]) => [name, compiled.counters.stats()])),
      tables: Object.fromEntries(Array.from(this.#tables, ([name, { table }]) => [name, table.stats()])),
    };
  }

  async close(): Promise<void> {
    this.#stopShrinking();
    await Promise.all(Array.from(this.#tables.values(), ({ table }) => table.close()));
  }

  /** Another thread may have taken the room of this one's caches, and cannot empty them itself. */
  #keepShrinkingCaches(): void {
    const { memory, clock } = this.runtime;
    memory.shrinkCaches();
    this.#stopShrinking = clock.after(SHRINK_EVERY_MS, () => this.#keepShrinkingCaches(), { isBackground: true });
  }

  async #open(table: Table): Promise<void> {
    await table.open().catch((thrown: unknown) => {
      const error = asStartError(thrown);
      if (!(error instanceof SourceError) || this.#essential.has(table.name)) throw error;
      this.runtime.warn(`${asSentence(error.message)} Starting without it.`);
    });
  }

  #readerFor({ lookup, onError, retryOnMiss }: Pick<LookupOptions, "lookup" | "onError" | "retryOnMiss">): TableReader {
    const { tables } = this.config.settings;
    const { fallback } = tables[lookup]!;
    const isLocal = (name: string): boolean => !getCapabilities(tables[name]!.source).isRemote;
    // A file that cannot be read is a mistake rather than an outage, unless a fallback was named for that case.
    const last = fallback ?? lookup;
    if (isLocal(last) || (fallback === undefined && onError === "fail")) this.#essential.add(last);
    const reader = this.reader(lookup);
    return retryOnMiss === undefined ? reader : withRetryOnMiss(reader, retryOnMiss, this.runtime.clock);
  }

  #unusedTables(): string[] {
    const { tables, pipelines } = this.config.settings;
    const written = Object.values(pipelines).map(({ output }) => output?.type === "table" && output.table);
    const fallbacks = Object.values(tables).map(({ fallback }) => fallback);
    return Object.keys(tables).filter((name) => !this.#readers.has(name) && ![...written, ...fallbacks].includes(name));
  }

  async #create(name: string): Promise<void> {
    if (this.#readers.has(name)) return;
    const { workerContext } = this.deps;
    const borrowed = workerContext?.borrow?.(name);
    if (borrowed === undefined)
      this.#tables.set(
        name,
        await createTable(name, this.config, this.runtime, this.retentionHolds.of(name), workerContext),
      );
    this.#readers.set(name, borrowed ?? this.#tables.get(name)!.table);
  }
}

export function runtimeOf(
  { settings: { limits } }: LoadedConfig,
  { workerContext, ...deps }: EngineDeps,
): RuntimeContext {
  // Without a container's limit, constrainedMemory is 0, undefined or 2^64.
  const memory = limits.memory ?? Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2;
  return {
    random: Math.random,
    ...deps,
    limits,
    memory: new MemoryBudget(memory, workerContext?.accounts, workerContext?.index),
  };
}

/** The name may be left out if there is only one. @throws ConfigError if it picks none. */
export function pickPipeline(name: string | undefined, known: readonly string[]): string {
  if (name === undefined ? known.length === 1 : known.includes(name)) return name ?? known[0]!;
  if (known.length === 0) throw new ConfigError('The config has no pipeline. Add one under "pipelines".');
  if (name === undefined) throw new ConfigError(`The config has several pipelines. Name one of: ${known.join(", ")}.`);
  throw new ConfigError(`There is no pipeline "${name}". ${suggest(name, known)}`);
}
