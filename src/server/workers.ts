import type { Engine } from "../engine/engine.js";
import type { Plan } from "../engine/plan.js";
import type { TableChanges } from "../engine/tables/table-set.js";
import type { Channel } from "../threads/channel.js";
import { serializeConfig } from "../threads/config-transfer.js";
import { mergeStats, sumCounters } from "../threads/merge-stats.js";
import { chooseSharing } from "../threads/sharing.js";
import type { WorkerPool } from "../threads/worker-pool.js";
import type { AdminRequest } from "./admin.js";
import type { WorkerCounters } from "./status.js";
import type { ServerWorker, ServerWorkerMethods } from "./worker.js";

/** The server workers of all threads, as the main thread drives them. */
export class ServerWorkers {
  #lastGeneration = 0;

  constructor(
    readonly own: ServerWorker,
    private readonly pool: WorkerPool | undefined,
  ) {}

  async callOthers<Result>(call: (worker: Channel<ServerWorkerMethods>) => Promise<Result>): Promise<Result[]> {
    return (await this.pool?.callAll((worker) => call(worker.to()))) ?? [];
  }

  /** Returns the sum of all threads' counters, and the engine whose pipelines and tables they list. */
  async readCounters({ explainsMisses = false } = {}): Promise<{ engine: Engine; counters: WorkerCounters }> {
    const [{ engine }, own] = [this.own.service.current, this.own.readCounters(explainsMisses)];
    const others = await this.callOthers((other) => other.call("readCounters", explainsMisses));
    const merge = (
      { stats, ...first }: WorkerCounters,
      { stats: more, ...second }: WorkerCounters,
    ): WorkerCounters => ({
      ...sumCounters(first, second),
      stats: mergeStats(stats, more),
    });
    return { engine, counters: others.reduce(merge, own) };
  }

  /** Applies a request in every thread that has its own copy of the table. @throws ApiError */
  async applyAdmin(request: AdminRequest): Promise<void> {
    const table = this.own.service.current.engine.plan.tables.get(request.table);
    await this.own.applyAdmin(request);
    if (this.pool !== undefined && chooseSharing(table!, this.pool.channels.length + 1) === "local")
      await this.callOthers((other) => other.call("applyAdmin", request));
  }

  /**
   * Moves every thread to a new plan, or none, by a two-phase commit. `check` may still refuse the main thread's new
   * engine. `onCommit` must not throw, and resolves once it has no more use for the old engine.
   */
  async replacePlan(
    plan: Plan,
    { check, onCommit }: Record<"check" | "onCommit", (engine: Engine) => Promise<unknown>>,
  ): Promise<TableChanges> {
    const { own } = this;
    const [old, generation] = [own.service.current.engine.generation, ++this.#lastGeneration];
    const preparing = this.callOthers((other) => other.call("prepareReload", serializeConfig(plan), generation));
    // All threads fail in the same way. Prefer this thread's error, which has the config's line numbers.
    preparing.catch(() => {});
    let engine: Engine;
    try {
      engine = await own.prepareReload(plan, generation);
      await preparing;
      await check(engine);
    } catch (error) {
      await Promise.all([own.retire(generation), this.callOthers((other) => other.call("retire", generation))]);
      throw error;
    }
    own.commitReload(generation);
    const released = onCommit(engine);
    await this.callOthers((other) => other.call("commitReload", generation));
    // The other threads borrow this one's tables, so it retires last. That fails only if a worker has died.
    Promise.all([released, this.callOthers((other) => other.call("retire", old))])
      .then(() => own.retire(old))
      .catch(() => {});
    return engine.tableChanges;
  }
}
