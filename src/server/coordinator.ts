import { countMatches } from "../lookup/step-counters.js";
import { formatMetrics } from "../telemetry/exposition.js";
import type { AdminRequest } from "./admin.js";
import { ApiError } from "./api-error.js";
import type { BackgroundPipelines } from "./background-pipelines.js";
import type { Coordinator, SentApiError } from "./protocol.js";
import type { ConfigReloader } from "./reloader.js";
import type { SidecarStatus } from "./status.js";
import { createStatus } from "./status.js";
import type { ServerWorkers } from "./workers.js";

/** The main thread's coordinator. It merges the counters of all server workers, and forwards admin requests to them. */
export class LocalCoordinator implements Coordinator {
  /** The steps that have had their warning, so that each is reported only once. */
  readonly #warned = new WeakSet<object>();

  constructor(
    private readonly workers: ServerWorkers,
    private readonly background: BackgroundPipelines,
    private readonly reloader: ConfigReloader,
  ) {}

  async status(): Promise<SidecarStatus> {
    const { engine, counters } = await this.workers.readCounters({ explainsMisses: true });
    const { phase } = this.workers.own.service;
    return createStatus(engine, counters, { phase, runs: this.background.states, reloads: this.reloader.stats });
  }

  async metrics(): Promise<string> {
    const { engine, counters } = await this.workers.readCounters();
    const failedPipelines = [...this.background.states].flatMap(([name, { state }]) =>
      state === "failed" ? name : [],
    );
    const server = { ...counters, isReady: this.workers.own.service.phase === "ready", reloads: this.reloader.stats };
    return formatMetrics({ ...counters, engine, failedPipelines, server });
  }

  async administer(request: AdminRequest): ReturnType<Coordinator["administer"]> {
    // A reload in progress may already have filled the cache that is to replace this one.
    if (request.kind === "invalidate") this.reloader.afterReload(() => this.workers.applyAdmin(request));
    try {
      await this.workers.applyAdmin(request);
    } catch (error) {
      return toSentError(error);
    }
    const { tables } = (await this.workers.readCounters()).counters.stats;
    return tables[request.table] ?? { code: "not-found", message: `A reload has removed table "${request.table}".` };
  }

  reloadConfig(): ReturnType<Coordinator["reloadConfig"]> {
    return this.reloader.reload().then((tables) => ({ tables }), toSentError);
  }

  /** Warns about each step that has made `minLookups` lookups in some thread, and has never matched in any thread. */
  async warnAboutUnmatched(minLookups: number): Promise<void> {
    const { own } = this.workers;
    const others = await this.workers.callOthers((other) => other.call("findUnmatched", minLookups));
    const suspects = [await own.findUnmatched(minLookups), ...others].flat();
    if (suspects.length === 0) return;
    const { engine, counters } = await this.workers.readCounters();
    for (const { generation, pipeline, position, warning } of suspects) {
      if (generation !== engine.generation) continue;
      const stats = counters.stats.pipelines[pipeline]!.steps[position];
      const { steps, join } = engine.pipeline(pipeline).counters;
      const step = steps[position] ?? join!;
      if ((stats !== undefined && countMatches(stats) > 0) || this.#warned.has(step)) continue;
      own.service.log.problem("warn", `Pipeline "${pipeline}": ${warning}`);
      this.#warned.add(step);
    }
  }
}

function toSentError(error: unknown): SentApiError {
  if (error instanceof ApiError) return { code: error.code, message: error.message };
  throw error;
}
