import { asStartError, ConfigError, SourceError } from "../base/errors.js";
import { MemoryBudget } from "../base/memory-budget.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import { asSentence, suggest } from "../base/wording.js";
import type { Table, TableReader, TableStats } from "../model/table.js";
import type { PipelineStats } from "../runtime/counters.js";
import { withFallback } from "../tables/requery.js";
import { CompiledPipeline } from "./compiled-pipeline.js";
import { listTablesRead, type Plan, pickPipeline, type TablePlan } from "./plan.js";
import { RetentionHolds } from "./retention-holds.js";
import type { BuiltTable, PushHandle, TableSharing } from "./tables/context.js";
import { createTable } from "./tables/create.js";
import { createFallbackConverter } from "./tables/fallback-rows.js";

/** The counters of all pipelines and tables, by name. */
export interface Stats {
  readonly pipelines: Readonly<Record<string, PipelineStats>>;
  readonly tables: Readonly<Record<string, TableStats>>;
}

/** The dependencies that are injected into an engine. */
export type EngineDeps = Pick<RuntimeContext, "clock" | "warn"> &
  Partial<Pick<RuntimeContext, "random" | "onRequest" | "memory">> & { readonly sharing?: TableSharing };

/** Runs a plan: some of its pipelines, and the tables that they use. */
export class Engine {
  readonly runtime: RuntimeContext;
  readonly retentionHolds: RetentionHolds;
  readonly #pipelines: ReadonlyMap<string, CompiledPipeline>;
  readonly #opened: CompiledPipeline[] = [];
  readonly #tables = new Map<string, BuiltTable>();
  /** The tables that this engine owns or borrows from another thread, each wrapped with its fallback. */
  readonly #readers = new Map<string, TableReader>();

  constructor(
    readonly plan: Plan,
    private readonly deps: EngineDeps,
  ) {
    this.runtime = createRuntime(plan, deps);
    this.retentionHolds = new RetentionHolds(plan, deps.clock);
    this.#pipelines = new Map(Array.from(plan.pipelines, ([name, one]) => [name, new CompiledPipeline(one)]));
  }

  /**
   * Loads and connects the tables of some pipelines. `withAllTables` adds those that no pipeline reads, unless one
   * writes them. If this fails, nothing is left open.
   */
  async open(names: readonly string[], { withAllTables = false } = {}): Promise<void> {
    const { plan, runtime } = this;
    for (const warning of plan.warnings) runtime.warn(warning);
    const steps = names.flatMap((name) => plan.pipelines.get(name)!.steps);
    const lookups = steps.flatMap(({ lookup }) => lookup ?? []);
    const unread = withAllTables ? listUnreadTables(plan, listTablesRead(plan, steps)) : [];
    const uses = [...lookups, ...unread.map(({ name }) => ({ table: name, failsOnOutage: true }))];
    const essential = uses.flatMap(
      ({ table, failsOnOutage }) => findEssentialTable(plan.tables.get(table)!, failsOnOutage) ?? [],
    );
    try {
      await this.#createTables(uses.map(({ table }) => plan.tables.get(table)!));
      for (const pipeline of names.map((name) => this.pipeline(name))) {
        await pipeline.open(plan, runtime, (table) => this.reader(table));
        this.#opened.push(pipeline);
      }
      await Promise.all(Array.from(this.#tables.values(), ({ table }) => this.#openTable(table, essential)));
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** Returns a pipeline. The name may be left out if there is only one. @throws ConfigError */
  pipeline(name: string | undefined): CompiledPipeline {
    return this.#pipelines.get(pickPipeline(this.plan, name).name)!;
  }

  /** @throws ConfigError unless one of the open pipelines uses the table. */
  table(name: string): Table {
    const table = this.#tables.get(name)?.table;
    if (table !== undefined) return table;
    throw new ConfigError(`No pipeline uses a table "${name}". ${suggest(name, [...this.#tables.keys()])}`);
  }

  tableNames(): string[] {
    return [...this.#readers.keys()];
  }

  /** Returns a table with its fallback. */
  reader(name: string): TableReader {
    return this.#readers.get(name)!;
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
    if (pushHandle !== undefined) return pushHandle;
    throw new ConfigError(`Table "${name}" takes no pushes. Give it source: { type: push }.`);
  }

  stats(): Stats {
    return {
      pipelines: Object.fromEntries(this.#opened.map(({ plan, counters }) => [plan.name, counters.stats()])),
      tables: Object.fromEntries(Array.from(this.#tables, ([name, { table }]) => [name, table.stats()])),
    };
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.#tables.values(), ({ table }) => table.close()));
  }

  async #createTables(tables: readonly TablePlan[]): Promise<void> {
    const { runtime } = this;
    const { sharing } = this.deps;
    const readers = this.#readers;
    for (const table of new Set(tables.flatMap((one) => [one, one.fallback ?? one]))) {
      const { name } = table;
      const borrowed = sharing?.findBorrowed?.(table);
      const inputs = this.retentionHolds.getHolders(name);
      if (borrowed === undefined) this.#tables.set(name, await createTable(table, { runtime, inputs, sharing }));
      readers.set(name, borrowed ?? this.table(name));
    }
    for (const table of new Set(tables)) {
      if (table.fallback === undefined) continue;
      const convert = createFallbackConverter(table, table.fallback, runtime);
      readers.set(table.name, withFallback(this.reader(table.name), this.reader(table.fallback.name), convert));
    }
  }

  async #openTable(table: Table, essential: readonly TablePlan[]): Promise<void> {
    await table.open().catch((thrown: unknown) => {
      const error = asStartError(thrown);
      if (!(error instanceof SourceError) || essential.some(({ name }) => name === table.name)) throw error;
      this.runtime.warn(`${asSentence(error.message)} Starting without it.`);
    });
  }
}

export function createRuntime({ limits }: Plan, deps: EngineDeps): RuntimeContext {
  const { clock, warn, onRequest, random = Math.random, memory = new MemoryBudget(limits.memory) } = deps;
  return { clock, warn, onRequest, random, memory, limits };
}

/** Returns the table without which a lookup can do nothing, and whose outage therefore stops the start. */
function findEssentialTable(table: TablePlan, failsOnOutage: boolean): TablePlan | undefined {
  // A file that cannot be read is a mistake rather than an outage, unless a fallback was named for that case.
  const last = table.fallback ?? table;
  return last.capabilities.isLocal || (last === table && failsOnOutage) ? last : undefined;
}

function listUnreadTables({ tables, pipelines }: Plan, read: readonly TablePlan[]): TablePlan[] {
  const all = [...tables.values()];
  const written = Array.from(pipelines.values(), ({ output }) => output?.table && tables.get(output.table));
  const used = [...read, ...written, ...all.map(({ fallback }) => fallback)];
  return all.filter((table) => !used.includes(table));
}
