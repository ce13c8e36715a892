// The tables of one thread. During a config reload two engines are open, and share the tables that have not changed.

import type { Limits } from "../../base/memory-budget.js";
import type { TableReader } from "../../model/table.js";
import type { TablePlan } from "../plan.js";
import type { BuiltTable, TableBuildContext } from "./context.js";
import { createTable } from "./create.js";
import { TableSources } from "./credentials.js";

/** A table, counted by reference. It is closed when the last engine releases it. */
export class TableHandle {
  /** Undefined if another thread holds the table, or until `create` has resolved. */
  built: BuiltTable | undefined;
  /** Whether the table may write under `state.path`. Of two tables with one name, only the one in use may. */
  ownsState = false;
  readonly sources = new TableSources();
  readonly #borrowed: TableReader | undefined;
  readonly #context: TableBuildContext;
  #references = 1;

  constructor(
    readonly plan: TablePlan,
    context: Omit<TableBuildContext, "sources" | "ownsState">,
    private readonly onClose: () => void,
  ) {
    // The table has its own copy of the limits, which `applyLimits` changes.
    const runtime = { ...context.runtime, limits: { ...context.runtime.limits } };
    this.#context = { ...context, runtime, sources: this.sources, ownsState: () => this.ownsState };
    this.#borrowed = context.sharing?.findBorrowed?.(plan, context.id, runtime);
  }

  get reader(): TableReader {
    return this.#borrowed ?? this.built!.table;
  }

  /** Builds the table, unless it is borrowed. It does not connect yet. */
  async create(): Promise<void> {
    if (this.#borrowed === undefined) this.built = await createTable(this.plan, this.#context);
    if (this.#references === 0) await this.built?.table.close();
  }

  applyLimits(limits: Limits): void {
    Object.assign(this.#context.runtime.limits, limits);
    Object.assign(this.reader.keyShape, { maxBytes: limits.maxKeyBytes });
  }

  retain(): this {
    this.#references++;
    return this;
  }

  async release(): Promise<void> {
    if (--this.#references > 0) return;
    this.onClose();
    await this.built?.table.close();
  }
}

/** Finds a table by an id that is the same in every thread, and that no other table has ever had. */
export class TableRegistry {
  readonly #byId = new Map<string, TableHandle>();

  /** `generation` is the number of the engine that needs the table. */
  add(
    plan: TablePlan,
    generation: number,
    context: Omit<TableBuildContext, "id" | "sources" | "ownsState">,
  ): TableHandle {
    const id = `${generation} ${plan.name}`;
    const handle = new TableHandle(plan, { ...context, id }, () => this.#byId.delete(id));
    this.#byId.set(id, handle);
    return handle;
  }

  find(id: string): TableReader | undefined {
    return this.#byId.get(id)?.reader;
  }
}
