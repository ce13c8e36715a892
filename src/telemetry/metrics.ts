// The Prometheus metrics. Each is read from the counters at scrape time, so it costs nothing per event.

import type { Engine } from "../engine/engine.js";
import type { SideStats } from "../joins/driver/counters.js";
import type { EventCounts } from "../model/io.js";
import type { TableMode, TableStats } from "../model/table.js";
import type { PipelineStats } from "../runtime/counters.js";
import type { EngineCounters } from "./telemetry.js";

type Labels = Record<string, string>;
type Sample = readonly [labels: Labels, value: number | undefined];
type Reading = number | undefined | readonly Sample[];

/** What the metrics are read from: an engine, and the counters of all threads. */
export interface MetricsInput extends EngineCounters {
  readonly engine: Engine;
  readonly failedPipelines?: readonly string[];
  /** Set in the sidecar. */
  readonly server?: ServerMetrics;
}

export interface ServerMetrics {
  readonly isReady: boolean;
  readonly requestsInFlight: number;
  readonly waitingBytes: number;
  /** The keys have the form "PROTOCOL ROUTE CODE". */
  readonly responses: Readonly<Record<string, number>>;
  readonly reloads: { readonly applied: number; readonly refused: number; readonly lastError?: string | undefined };
}

/** A name has no `sidejoin_` prefix here. It is a counter if it ends in `_total`, and otherwise a gauge. */
export interface MetricDefinition {
  readonly name: string;
  readonly help: string;
  readonly labelNames: readonly string[];
  /** A sample without a value is left out. */
  read(input: MetricsInput): readonly Sample[];
}

export const HISTOGRAMS = [
  {
    name: "enrich_duration_seconds",
    help: "Seconds from the last byte of an enrich request or gRPC message until its results exist.",
    label: "pipeline",
    of: "pipelines",
  },
  {
    name: "source_request_duration_seconds",
    help: "Seconds that a lookup request to the table's source took, including its retries.",
    label: "table",
    of: "tables",
  },
] as const;

const PIPELINE_METRICS = [
  byPipeline(
    "pipeline_up",
    "0 once a pipeline with its own input has failed, otherwise 1.",
    (_, name, { failedPipelines }) => Number(!failedPipelines?.includes(name)),
  ),
  byPipeline("events_in_total", "Events that the pipeline has read.", (stats) => stats.in),
  byPipeline(
    "events_total",
    "Events that the pipeline has completed, by outcome: processed, filtered or rejected.",
    sampleOutcomes,
    ["outcome"],
  ),
  byPipeline("events_pending", "Events that the pipeline has read and not yet completed.", ({ pending }) => pending),
  byPipeline(
    "events_out_total",
    "Results that the pipeline has produced. An exploded or joined event can produce several.",
    ({ out }) => out,
  ),
  byPipeline(
    "lookups_total",
    "Lookups that a pipeline step has made in its table, by status. Found, stale and fallback are matches.",
    sampleLookups,
    ["step", "table", "status"],
  ),
  byPipeline(
    "join_events_in_total",
    "Events that the pipeline's join has read, by side.",
    bySide((side) => side.in),
    ["side"],
  ),
  byPipeline(
    "join_late_total",
    "Events that the pipeline's join has rejected as late, by side.",
    bySide(({ late }) => late),
    ["side"],
  ),
  byPipeline(
    "join_held_events",
    "Events that the pipeline's join holds in its state, by side.",
    bySide(({ held }) => held),
    ["side"],
  ),
  byPipeline(
    "join_watermark_seconds",
    "Watermark of each side of the pipeline's join, in seconds since the Unix epoch.",
    bySide(({ watermark }) => parseEpochSeconds(watermark)),
    ["side"],
  ),
  byPipeline(
    "join_state_bytes",
    "Bytes of memory that the state of the pipeline's join uses.",
    ({ join }) => join?.bytes,
  ),
  byPipeline(
    "join_results_total",
    "Join results that the pipeline's steps have completed, by outcome.",
    ({ join }) => join && sampleOutcomes(join.results),
    ["outcome"],
  ),
  byPipeline(
    "kafka_lag",
    "Offsets between the last record that the pipeline has completed and the end of the Kafka partition.",
    ({ kafka }) => kafka?.partitions.map(({ topic, partition, lag }) => [{ topic, partition: String(partition) }, lag]),
    ["topic", "partition"],
  ),
  byPipeline(
    "kafka_paused",
    "1 while the pipeline's Kafka input is paused until an outage ends, otherwise 0.",
    ({ kafka }) => kafka && Number(kafka.paused !== undefined),
  ),
];

const TABLE_METRICS = [
  byTable("table_up", "0 while a lookup that needs the table's source would fail, otherwise 1.", ({ state }) =>
    Number(state !== "down"),
  ),
  byTable(
    "table_rows",
    "Rows that the table holds, counting each version. For a cached table, the keys in its cache.",
    ({ rows }) => rows,
  ),
  byTable("table_bytes", "Bytes of memory that the table uses.", ({ bytes }) => bytes),
  byTable(
    "table_skipped_rows",
    "Source rows left out of the table because of a null key or onBadRow: skip.",
    ({ skippedRows }) => skippedRows,
  ),
  byTable(
    "table_age_seconds",
    "Seconds since the preloaded table's rows were loaded from its source.",
    ({ loadedAt }, _, { engine }) =>
      loadedAt ? (engine.runtime.clock.wallTime() - Date.parse(loadedAt)) / 1000 : undefined,
  ),
  byTable(
    "table_stale",
    "1 while the table serves old rows because its latest load failed or its feed is down, otherwise 0.",
    ({ mode, stale }) => (mode === "lookup" ? undefined : Number(stale)),
  ),
  byTable(
    "table_feed_up",
    "0 while the table's changelog feed or cache invalidation feed is down, otherwise 1.",
    ({ feed }) => feed && Number(feed !== "down"),
  ),
  byTable("table_changes_total", "Changes applied to the changelog table.", ({ changes }) => changes),
  byTable(
    "table_late_versions_total",
    "Changes applied to the changelog table whose time was behind its watermark.",
    ({ lateVersions }) => lateVersions,
  ),
  byTable(
    "table_watermark_seconds",
    "Watermark of the changelog table, in seconds since the Unix epoch.",
    ({ watermark }) => parseEpochSeconds(watermark),
  ),
  byTable(
    "table_waiting_lookups",
    "Lookups that are waiting for the changelog table's watermark to advance.",
    ({ waiting }) => waiting,
  ),
  byTable(
    "table_reloads_total",
    "Reloads of the preloaded table that brought new rows.",
    onlyIn("preload", ({ reloads }) => reloads),
  ),
  byTable(
    "table_load_failures_total",
    "Loads and reloads of the preloaded table that failed.",
    onlyIn("preload", ({ failedLoads }) => failedLoads),
  ),
  byTable(
    "table_write_backs_total",
    "Rows of the next tier that were written to the table's source.",
    ({ writeBacks }) => writeBacks,
  ),
  byTable(
    "table_write_back_failures_total",
    "Rows of the next tier that could not be written back.",
    ({ failedWriteBacks }) => failedWriteBacks,
  ),
  byTable(
    "cache_hits_total",
    "Keys answered from the table's cache.",
    onlyIn("lookup", ({ cacheHits }) => cacheHits),
  ),
  byTable(
    "cache_misses_total",
    "Keys that missed the table's cache and waited for its source.",
    onlyIn("lookup", ({ cacheMisses }) => cacheMisses),
  ),
  byTable(
    "cache_removals_total",
    "Rows removed from the table's cache, by cause: explicit, replaced, expired or size.",
    onlyIn("lookup", ({ cacheRemovals }) => sampleBy("cause", cacheRemovals)),
    ["cause"],
  ),
  byTable(
    "source_requests_total",
    "Lookup requests sent to the table's source. Each retry counts as a request.",
    onlyIn("lookup", ({ requests }) => requests),
  ),
  byTable(
    "source_request_failures_total",
    "Lookup requests to the table's source that failed. Each attempt counts.",
    onlyIn("lookup", ({ failedRequests }) => failedRequests),
  ),
  byTable(
    "source_keys_total",
    "Keys requested from the table's source.",
    onlyIn("lookup", ({ keysRequested }) => keysRequested),
  ),
  byTable(
    "breaker_open",
    "1 while the table's circuit breaker is open because its source appears to be down, otherwise 0.",
    onlyIn("lookup", ({ breaker }) => Number(breaker === "open")),
  ),
];

const SERVER_METRICS = [
  define(
    "ready",
    "1 while the server accepts requests and /readyz passes, 0 while it is loading or draining.",
    ({ server }) => server && Number(server.isReady),
  ),
  define(
    "requests_in_flight",
    "HTTP and gRPC requests and streams in flight, as limited by server.maxRequests.",
    ({ server }) => server?.requestsInFlight,
  ),
  define(
    "waiting_bytes",
    "Bytes of request bodies that the server holds, as limited by server.maxWaitingBytes.",
    ({ server }) => server?.waitingBytes,
  ),
  define("responses_total", "HTTP and gRPC responses, by protocol, route and status code.", sampleResponses, [
    "protocol",
    "route",
    "code",
  ]),
  define(
    "config_reloads_total",
    "Reloads of the config, by outcome: applied or refused.",
    ({ server }) => sampleBy("outcome", { applied: server?.reloads.applied, refused: server?.reloads.refused }),
    ["outcome"],
  ),
  define(
    "config_last_reload_successful",
    "0 if the latest reload of the config was refused, so that an older config is serving, otherwise 1.",
    ({ server }) => server && Number(server.reloads.lastError === undefined),
  ),
];

const PROCESS_METRICS = [
  define(
    "memory_used_bytes",
    "Bytes of the limits.memory budget that tables, caches and joins use.",
    ({ engine: { runtime } }) => runtime.memory.limitBytes - runtime.memory.freeBytes,
  ),
  define(
    "memory_limit_bytes",
    "Memory budget for tables, caches and joins in bytes, as set by limits.memory.",
    ({ engine }) => engine.runtime.memory.limitBytes,
  ),
  define("process_resident_memory_bytes", "Resident memory of the sidejoin process, in bytes.", () =>
    process.memoryUsage.rss(),
  ),
  define("process_heap_bytes", "Bytes of JavaScript heap that the server's threads use.", ({ heapBytes }) => heapBytes),
  define(
    "process_cpu_seconds_total",
    "User and system CPU time that the sidejoin process has used, in seconds.",
    () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6,
  ),
  define(
    "process_start_time_seconds",
    "Start time of the sidejoin process, in seconds since the Unix epoch.",
    () => performance.timeOrigin / 1000,
  ),
];

export const METRICS: readonly MetricDefinition[] = [
  ...PIPELINE_METRICS,
  ...TABLE_METRICS,
  ...SERVER_METRICS,
  ...PROCESS_METRICS,
];

type ReadEach<Stats> = (stats: Stats, name: string, input: MetricsInput) => Reading;

function define(
  name: string,
  help: string,
  read: (input: MetricsInput) => Reading,
  labelNames: readonly string[] = [],
): MetricDefinition {
  return { name, help, labelNames, read: (input) => toSamples(read(input)) };
}

function byPipeline(
  name: string,
  help: string,
  read: ReadEach<PipelineStats>,
  labelNames: string[] = [],
): MetricDefinition {
  return define(name, help, (input) => sampleEach("pipeline", input.stats.pipelines, read, input), [
    "pipeline",
    ...labelNames,
  ]);
}

function byTable(name: string, help: string, read: ReadEach<TableStats>, labelNames: string[] = []): MetricDefinition {
  return define(name, help, (input) => sampleEach("table", input.stats.tables, read, input), ["table", ...labelNames]);
}

function bySide(read: (side: SideStats) => number | undefined): ReadEach<PipelineStats> {
  return ({ join }) => join && sampleBy("side", { left: read(join.left), right: read(join.right) });
}

function onlyIn(mode: TableMode, read: (stats: TableStats) => Reading): ReadEach<TableStats> {
  return (stats) => (stats.mode === mode ? read(stats) : undefined);
}

function toSamples(reading: Reading): readonly Sample[] {
  return typeof reading === "object" ? reading : [[{}, reading]];
}

/** Reads the samples of each pipeline or table, and labels them with its name. */
function sampleEach<Stats>(
  label: string,
  all: Record<string, Stats>,
  read: ReadEach<Stats>,
  input: MetricsInput,
): Sample[] {
  return Object.entries(all).flatMap(([name, stats]) =>
    toSamples(read(stats, name, input)).map(([labels, value]): Sample => [{ [label]: name, ...labels }, value]),
  );
}

/** Returns one sample for each property of `values`, with the property's name as the value of `label`. */
function sampleBy(label: string, values: Record<string, number | undefined> = {}, others: Labels = {}): Sample[] {
  return Object.entries(values).map(([name, value]) => [{ ...others, [label]: name }, value]);
}

function sampleOutcomes({ processed, filtered, rejected }: EventCounts): Sample[] {
  return sampleBy("outcome", { processed, filtered, rejected });
}

function sampleLookups(stats: PipelineStats, pipeline: string, { engine }: MetricsInput): Sample[] {
  return (engine.plan.pipelines.get(pipeline)?.steps ?? []).flatMap(({ lookup }, i) =>
    lookup ? sampleBy("status", stats.steps[i], { step: String(i), table: lookup.table }) : [],
  );
}

function sampleResponses({ server }: MetricsInput): Sample[] {
  return Object.entries(server?.responses ?? {}).map(([key, count]) => {
    const [protocol, route, code] = key.split(" ") as [string, string, string];
    return [{ protocol, route, code }, count];
  });
}

function parseEpochSeconds(time: string | undefined): number | undefined {
  return time === undefined ? undefined : Date.parse(time) / 1000;
}
