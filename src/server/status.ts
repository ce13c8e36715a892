// The response of /v1/status: the counters, and under `server` the context that the status page needs to show them.

import { VERSION } from "../base/package.js";
import type { Stats } from "../engine/engine.js";
import type { StepView } from "../lookup/steps/contract.js";
import type { BackgroundRunState } from "./background-pipelines.js";
import { BUCKETS } from "./metrics.js";
import type { Phase, Service } from "./service.js";

export interface SidecarStatus extends Stats {
  readonly server: {
    readonly version: string;
    readonly phase: Phase;
    /** The process's start time and the current time, in ISO 8601. */
    readonly startedAt: string;
    readonly now: string;
    readonly residentBytes: number;
    /** The upper bounds of the latency buckets, in seconds. */
    readonly latencyBuckets: readonly number[];
    readonly pipelines: Readonly<Record<string, PipelineView>>;
    readonly tables: Readonly<Record<string, TableView>>;
  };
}

export interface PipelineView {
  readonly steps: readonly StepView[];
  /** The kind of join, such as `interval, left`, if the pipeline is a join. */
  readonly join: string | undefined;
  /** The cumulative request count for each of `latencyBuckets`, and then the total. Empty before the first request. */
  readonly latency: readonly number[];
  /** Set if the pipeline runs in the background, with its own input and output. */
  readonly run: BackgroundRunState | undefined;
}

interface TableView {
  readonly source: string;
  readonly key: readonly string[];
  readonly fallback: string | undefined;
}

/** One thread's counters, which the status sums over all threads. */
export interface WorkerCounters {
  readonly stats: Stats;
  /** The latency histogram of each pipeline. */
  readonly latency: Readonly<Record<string, readonly number[]>>;
}

export function createStatus(
  { engine, phase }: Service,
  { stats, latency }: WorkerCounters,
  runs: ReadonlyMap<string, BackgroundRunState>,
): SidecarStatus {
  const pipelines = Array.from(engine.plan.pipelines, ([name, plan]) => {
    const steps = plan.steps.map(({ view }) => view);
    const join = plan.join && ("how" in plan.join ? `${plan.join.type}, ${plan.join.how}` : plan.join.type);
    return [name, { steps, join, latency: latency[name]!, run: runs.get(name) } satisfies PipelineView];
  });
  const tables = engine.tableNames().map((name) => {
    const { key, fallback } = engine.plan.tables.get(name)!.options;
    return [name, { source: engine.table(name).description, key, fallback } satisfies TableView];
  });
  return {
    ...stats,
    server: {
      version: VERSION,
      phase,
      startedAt: new Date(performance.timeOrigin).toISOString(),
      now: new Date(engine.runtime.clock.wallTime()).toISOString(),
      residentBytes: process.memoryUsage.rss(),
      latencyBuckets: BUCKETS,
      pipelines: Object.fromEntries(pipelines),
      tables: Object.fromEntries(tables),
    },
  };
}
