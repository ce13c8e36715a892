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

/** The first thread's. It gathers what each station counts, and has each apply what an admin asks. */
export class LocalCoordinator implements Coordinator {
  /** Each step is told of once. */
  readonly #warned = new Set<string>();

  constructor(
    private readonly serverWorker: ServerWorker,
    private readonly pool: WorkerPool | undefined,
    private readonly runs: ReadonlyMap<string, BackgroundRunState>,
  ) {}

  /** Asks the station of every other thread. */
  async askOthers<Result>(ask: (serverWorker: Channel<ServerWorkerMethods>) => Promise<Result>): Promise<Result[]> {
    return (await this.pool?.all((worker) => ask(worker.to()))) ?? [];
  }

  async status(): Promise<SidecarStatus> {
    return createStatus(this.serverWorker.service, await this.#counters(), this.runs);
  }

  async metrics(): Promise<string> {
    return this.serverWorker.service.metrics.text(await this.askOthers((other) => other.call("readings")));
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
      await this.askOthers((other) => other.call("applyAdmin", request));
    return (await pool.stats()).tables[request.table]!;
  }

  /** Of each step that some thread has tried so often, and that has matched in none. */
  async warnAboutUnmatched(leastLookups: number): Promise<void> {
    const { serverWorker } = this;
    const others = await this.askOthers((other) => other.call("unmatched", leastLookups));
    const suspects = [await serverWorker.unmatched(leastLookups), ...others].flat();
    const { pipelines } = (await this.#counters()).stats;
    for (const { pipeline, position, warning } of suspects) {
      const { found = 0, stale = 0, fallback = 0 } = pipelines[pipeline]!.steps[position] ?? {};
      const step = `${position} ${pipeline}`;
      if (found + stale + fallback > 0 || this.#warned.has(step)) continue;
      serverWorker.service.log.problem("warn", `Pipeline "${pipeline}": ${warning}`);
      this.#warned.add(step);
    }
  }

  async #counters(): Promise<WorkerCounters> {
    const others = await this.askOthers((other) => other.call("counters"));
    return others.reduce(
      (all, { stats, latency }) => ({
        stats: mergeStats(all.stats, stats),
        latency: sumCounters(all.latency, latency),
      }),
      await this.serverWorker.counters(),
    );
  }
}
