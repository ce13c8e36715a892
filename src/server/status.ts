// What /v1/status says: the counters, and under `server` what the status page needs to make sense of them.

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
    /** In ISO 8601. */
    readonly startedAt: string;
    readonly now: string;
    readonly residentBytes: number;
    /** In seconds. */
    readonly latencyBuckets: readonly number[];
    readonly pipelines: Readonly<Record<string, PipelineView>>;
    readonly tables: Readonly<Record<string, TableView>>;
  };
}

export interface PipelineView {
  readonly steps: readonly StepView[];
  /** Such as `interval, left`, if it is a join. */
  readonly join: string | undefined;
  /** The requests up to each of `latencyBuckets`, and then all of them. Empty before the first. */
  readonly latency: readonly number[];
  /** Set if it has an input and an output of its own. */
  readonly run: BackgroundRunState | undefined;
}

interface TableView {
  readonly source: string;
  readonly key: readonly string[];
  readonly fallback: string | undefined;
}

/** What a status adds up over the threads. */
export interface WorkerCounters {
  readonly stats: Stats;
  /** By pipeline. */
  readonly latency: Readonly<Record<string, readonly number[]>>;
}

export function createStatus(
  { engine, phase }: Service,
  { stats, latency }: WorkerCounters,
  runs: ReadonlyMap<string, BackgroundRunState>,
): SidecarStatus {
  const pipelines = Array.from(engine.plan.pipelines, ([name, { steps, join }]) => [
    name,
    {
      steps: steps.map(({ view }) => view),
      join: join && ("how" in join ? `${join.type}, ${join.how}` : join.type),
      latency: latency[name]!,
      run: runs.get(name),
    } satisfies PipelineView,
  ]);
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
