// What /v1/status says: the counters, and under `server` what the status page needs to make sense of them.

import { VERSION } from "../base/package.js";
import { formatPath } from "../base/path.js";
import type { PipelineSettings } from "../config/schema.js";
import type { Stats } from "../engine/engine.js";
import { writtenBy } from "../lookup/input-columns.js";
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
  readonly steps: readonly (
    | { readonly lookup: string; readonly by: string[]; readonly writes: string[] }
    | { readonly map: string }
  )[];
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

export function statusOf(
  { engine, phase }: Service,
  { stats, latency }: WorkerCounters,
  runs: ReadonlyMap<string, BackgroundRunState>,
): SidecarStatus {
  const { settings } = engine.config;
  const pipelines = Object.entries(settings.pipelines).map(([name, { steps, join }]) => [
    name,
    {
      steps: steps.map(viewOf),
      join: join && ("how" in join ? `${join.type}, ${join.how}` : join.type),
      latency: latency[name]!,
      run: runs.get(name),
    } satisfies PipelineView,
  ]);
  const tables = engine.tableNames().map((name) => {
    const { key, fallback } = settings.tables[name]!;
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

function viewOf(step: PipelineSettings["steps"][number]): PipelineView["steps"][number] {
  if ("map" in step) return { map: typeof step.map === "string" ? step.map : "a function" };
  return { lookup: step.lookup, by: step.by.map(formatPath), writes: writtenBy(step).map(formatPath) };
}
