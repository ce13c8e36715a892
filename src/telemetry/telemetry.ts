import type { RuntimeContext } from "../base/runtime-context.js";
import type { Engine, Stats } from "../engine/engine.js";
import type { LatencyHistogram } from "./histograms.js";
import { LatencyHistograms } from "./histograms.js";
import { traceSourceRequest } from "./tracing.js";

/** One thread's counters. */
export interface EngineCounters {
  readonly stats: Stats;
  /** The latency of each pipeline's requests, and of each table's requests to its source. */
  readonly latency: Readonly<Record<"pipelines" | "tables", Readonly<Record<string, LatencyHistogram>>>>;
  readonly heapBytes: number;
}

/** Times and traces the work of one thread. It outlives the engines, so a config reload resets nothing. */
export class Telemetry {
  readonly pipelineLatency = new LatencyHistograms();
  readonly #sourceLatency = new LatencyHistograms();

  readonly observeRequest: NonNullable<RuntimeContext["observeRequest"]> = async (request, send) => {
    const beganMs = performance.now();
    try {
      return await traceSourceRequest(request, send);
    } finally {
      this.#sourceLatency.observe(request.table, performance.now() - beganMs);
    }
  };

  readCounters(engine: Engine): EngineCounters {
    const { pipelines, tables } = engine.plan;
    return {
      stats: engine.stats(),
      latency: {
        pipelines: this.pipelineLatency.read(pipelines.keys()),
        tables: this.#sourceLatency.read(tables.keys()),
      },
      heapBytes: process.memoryUsage().heapUsed,
    };
  }
}
