import type { Channel } from "../threads/channel.js";
import { mergeStats, sumCounters } from "../threads/merge-stats.js";
import { chooseSharing } from "../threads/sharing.js";
import type { WorkerPool } from "../threads/worker-pool.js";
import type { AdminRequest } from "./admin.js";
import { ApiError } from "./api-error.js";
import type { BackgroundRunState } from "./background-pipelines.js";
import type { Coordinator } from "./protocol.js";
import { createStatus, type SidecarStatus, type WorkerCounters } from "./status.js";
import type { ServerWorker, ServerWorkerMethods } from "./worker.js";

/** The main thread's coordinator. It merges the counters of all server workers, and forwards admin requests to them. */
export class LocalCoordinator implements Coordinator {
  /** The steps that have had their warning, so that each is reported only once. */
  readonly #warned = new Set<string>();

  constructor(
    private readonly serverWorker: ServerWorker,
    private readonly pool: WorkerPool | undefined,
    private readonly runs: ReadonlyMap<string, BackgroundRunState>,
  ) {}

  /** Calls the server worker of every other thread. */
  async callWorkers<Result>(call: (worker: Channel<ServerWorkerMethods>) => Promise<Result>): Promise<Result[]> {
    return (await this.pool?.callAll((worker) => call(worker.to()))) ?? [];
  }

  async status(): Promise<SidecarStatus> {
    return createStatus(this.serverWorker.service, await this.#mergeCounters(), this.runs);
  }

  async metrics(): Promise<string> {
    return this.serverWorker.service.metrics.text(await this.callWorkers((other) => other.call("snapshotMetrics")));
  }

  async administer(request: AdminRequest): ReturnType<Coordinator["administer"]> {
    const { pool, serverWorker } = this;
    try {
      await serverWorker.applyAdmin(request);
    } catch (error) {
      if (error instanceof ApiError) return { code: error.code, message: error.message };
      throw error;
    }
    const { engine } = serverWorker.service;
    if (pool === undefined) return engine.table(request.table).stats();
    if (chooseSharing(engine.plan.tables.get(request.table)!, pool.channels.length + 1) === "local")
      await this.callWorkers((other) => other.call("applyAdmin", request));
    return (await pool.stats()).tables[request.table]!;
  }

  /** Warns about each step that has made `minLookups` lookups in some thread, and has never matched in any thread. */
  async warnAboutUnmatched(minLookups: number): Promise<void> {
    const { serverWorker } = this;
    const others = await this.callWorkers((other) => other.call("findUnmatched", minLookups));
    const suspects = [await serverWorker.findUnmatched(minLookups), ...others].flat();
    const { pipelines } = (await this.#mergeCounters()).stats;
    for (const { pipeline, position, warning } of suspects) {
      const { found = 0, stale = 0, fallback = 0 } = pipelines[pipeline]!.steps[position] ?? {};
      const step = `${position} ${pipeline}`;
      if (found + stale + fallback > 0 || this.#warned.has(step)) continue;
      serverWorker.service.log.problem("warn", `Pipeline "${pipeline}": ${warning}`);
      this.#warned.add(step);
    }
  }

  async #mergeCounters(): Promise<WorkerCounters> {
    const others = await this.callWorkers((other) => other.call("readCounters"));
    const all = [await this.serverWorker.readCounters(), ...others];
    return all.reduce((a, b) => ({ stats: mergeStats(a.stats, b.stats), latency: sumCounters(a.latency, b.latency) }));
  }
}
