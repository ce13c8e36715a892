import { asStartError, ConfigError, SourceError } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { asSentence } from "../../base/wording.js";
import { compareTables } from "../../config/changes.js";
import type { Table, TableReader } from "../../model/table.js";
import { withFallback } from "../../tables/requery.js";
import { withOnMiss } from "../../tables/tiers.js";
import type { Plan, TablePlan } from "../plan.js";
import { withBackingTables } from "../plan.js";
import type { RetentionHolds } from "../retention-holds.js";
import { createBackingConverter } from "./backing-rows.js";
import type { TableSharing } from "./context.js";
import type { PreparedCredentials } from "./credentials.js";
import type { TableHandle, TableRegistry } from "./registry.js";

/** What a config reload has done with each table, by name. */
export type TableChanges = Readonly<Record<"kept" | "reconnected" | "opened" | "closed", readonly string[]>>;

export interface TableSetContext {
  readonly plan: Plan;
  readonly generation: number;
  readonly runtime: RuntimeContext;
  readonly registry: TableRegistry;
  readonly retentionHolds: RetentionHolds;
  readonly sharing: TableSharing | undefined;
}

/** The tables of one engine. Those whose options are as in the previous engine are taken over from it. */
export class TableSet {
  readonly changes: Record<keyof TableChanges, string[]> = { kept: [], reconnected: [], opened: [], closed: [] };
  readonly #handles = new Map<string, TableHandle>();
  /** The tables that are ready to be read, each wrapped with its further tiers and its fallback. */
  readonly #readers = new Map<string, TableReader>();
  readonly #credentials: PreparedCredentials[] = [];
  /** The saves that `activate` has started. The next set reads the same files, and so waits for them. */
  readonly #saves: (Promise<void> | undefined)[] = [];
  /** The set that this one is to replace. Until `activate`, nothing here disturbs it. */
  #previous: TableSet | undefined;
  #closing: Promise<unknown> | undefined;

  constructor(
    private readonly context: TableSetContext,
    previous: TableSet | undefined,
  ) {
    this.#previous = previous;
  }

  get names(): string[] {
    return [...this.#readers.keys()];
  }

  findReader(name: string): TableReader | undefined {
    return this.#readers.get(name);
  }

  /** Returns a table without those wrappers. It is the same object in every engine that shares the table. */
  findHandle(name: string): TableHandle | undefined {
    return this.#handles.get(name);
  }

  /** Returns the tables that this thread holds. */
  listOwn(): Table[] {
    return [...this.#handles.values()].flatMap(({ built }) => built?.table ?? []);
  }

  /** Builds those of the tables and their backing tables that are not here yet, and returns them for `open`. */
  async create(tables: readonly TablePlan[]): Promise<TablePlan[]> {
    const all = withBackingTables(tables);
    const added = all.filter(({ name }) => !this.#handles.has(name));
    // Every handle exists before the first await, since another thread may send rows for it at any time.
    for (const table of added) this.#handles.set(table.name, this.#acquire(table));
    for (const { name } of added) if (this.changes.opened.includes(name)) await this.#handles.get(name)!.create();
    for (const table of added) this.#readers.set(table.name, this.#createReader(table));
    return added;
  }

  /** Loads and connects tables. Only the outage of an essential one is an error. */
  async open(tables: readonly TablePlan[], essential: readonly TablePlan[]): Promise<void> {
    await Promise.all(tables.map((table) => this.#open(table, essential.includes(table))));
  }

  /** Takes the place of the previous set. */
  activate(): void {
    const previous = this.#previous ? this.#previous.#handles : [];
    this.#previous = undefined;
    for (const credentials of this.#credentials.splice(0)) credentials.commit();
    for (const [name, handle] of previous) {
      if (this.#handles.get(name) !== handle) handle.ownsState = false;
      if (!this.#handles.has(name)) this.changes.closed.push(name);
    }
    for (const handle of this.#handles.values()) {
      handle.applyLimits(this.context.plan.limits);
      if (handle.ownsState) continue;
      handle.ownsState = true;
      this.#saves.push(handle.built?.table.saveState?.());
    }
  }

  async close(): Promise<void> {
    this.#previous = undefined;
    this.#closing ??= Promise.all(Array.from(this.#handles.values(), (handle) => handle.release()));
    await Promise.all([this.#closing, ...this.#credentials.splice(0).map(({ discard }) => discard())]);
  }

  #acquire(table: TablePlan): TableHandle {
    const { name } = table;
    const { generation, registry, retentionHolds, runtime, sharing } = this.context;
    const old = this.#previous?.findHandle(name);
    const change = old && compareTables(this.#previous!.context.plan.tables.get(name)!.given, table.given);
    if (old !== undefined && change !== "options") {
      this.changes[change === "none" ? "kept" : "reconnected"].push(name);
      return old.retain();
    }
    if (old !== undefined) refuseReplacement(old.plan, table);
    this.changes.opened.push(name);
    const handle = registry.add(table, generation, { runtime, sharing, inputs: retentionHolds.getHolders(name) });
    handle.ownsState = this.#previous === undefined;
    return handle;
  }

  #createReader(table: TablePlan): TableReader {
    const { nextTier, fallback, options } = table;
    const convertFrom = (backing: TablePlan) => createBackingConverter(table, backing, this.context.runtime);
    let { reader } = this.#handles.get(table.name)!;
    if (nextTier !== undefined) {
      const tier = { convert: convertFrom(nextTier), writesBack: options.onMiss!.writeBack };
      reader = withOnMiss(reader, this.#createReader(nextTier), tier);
    }
    return fallback === undefined ? reader : withFallback(reader, this.#createReader(fallback), convertFrom(fallback));
  }

  async #open(plan: TablePlan, isEssential: boolean): Promise<void> {
    const { runtime } = this.context;
    const { built, sources } = this.#handles.get(plan.name)!;
    if (built === undefined || this.changes.kept.includes(plan.name)) return;
    if (this.changes.reconnected.includes(plan.name)) {
      this.#credentials.push(await sources.prepare(plan, runtime));
      // Another table may have failed meanwhile.
      if (this.#closing !== undefined) await this.close();
      return;
    }
    // With `cache.persist`, the new cache starts from the keys of the one that it replaces.
    const replaced = this.#previous?.findHandle(plan.name);
    if (replaced?.plan.mode === "lookup") await replaced.built?.table.saveState?.();
    if (replaced !== undefined) await Promise.all(this.#previous ? this.#previous.#saves : []);
    if (this.#closing !== undefined) return;
    await built.table.open().catch((thrown: unknown) => {
      const error = asStartError(thrown);
      if (!(error instanceof SourceError) || isEssential) throw error;
      if (this.#closing === undefined) runtime.warn(`${asSentence(error.message)} Starting without it.`);
    });
  }
}

/** @throws ConfigError if a new table cannot be built beside the one that it would replace. */
function refuseReplacement(old: TablePlan, next: TablePlan): void {
  const isLocked = ({ mode, options, capabilities, state }: TablePlan): boolean =>
    mode === "changelog" && state !== undefined && (options.storage === "disk" || capabilities.acceptsPushes === true);
  const needsRestart = "so a change to its options needs a restart.";
  if (isLocked(old) && isLocked(next))
    throw new ConfigError(`Table "${old.name}" holds the lock on its file under state.path, ${needsRestart}`);
  if (old.capabilities.acceptsPushes && next.capabilities.acceptsPushes)
    throw new ConfigError(`Table "${old.name}" holds pushed rows that are nowhere else, ${needsRestart}`);
}
