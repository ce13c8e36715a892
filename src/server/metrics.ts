// The sidecar's Prometheus metrics. Counters are read from the engine at scrape time, so they cost nothing per event.
import { type Aggregator, AggregatorRegistry, Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Engine } from "../engine/engine.js";
import type { SideStats } from "../joins/driver/counters.js";
import type { EventCounts } from "../model/io.js";
import type { TableStats } from "../model/table.js";
import type { PipelineStats } from "../runtime/counters.js";
import type { Admission } from "./admission.js";

type Labels = Record<string, string>;
type Sample = readonly [labels: Labels, value: number | undefined];
type MetricName = keyof typeof HELP;

/** The help text of each metric, by its name without the `sidejoin_` prefix. */
const HELP = {
  enrich_duration_seconds: "Seconds from the last byte of an enrich request or gRPC message until its results exist.",
  source_request_duration_seconds: "Seconds that a lookup request to the table's source took, including its retries.",
  events_in_total: "Events that the pipeline has read.",
  events_total: "Events that the pipeline has completed, by outcome: processed, filtered or rejected.",
  events_pending: "Events that the pipeline has read and not yet completed.",
  events_out_total: "Results that the pipeline has produced. An exploded or joined event can produce several.",
  join_events_in_total: "Events that the pipeline's join has read, by side.",
  join_late_total: "Events that the pipeline's join has rejected as late, by side.",
  join_held_events: "Events that the pipeline's join holds in its state, by side.",
  join_watermark_seconds: "Watermark of each side of the pipeline's join, in seconds since the Unix epoch.",
  join_state_bytes: "Bytes of memory that the state of the pipeline's join uses.",
  join_results_total: "Join results that the pipeline's steps have completed, by outcome.",
  kafka_lag: "Offsets between the last record that the pipeline has completed and the end of the Kafka partition.",
  kafka_paused: "1 while the pipeline's Kafka input is paused until an outage ends, otherwise 0.",
  lookups_total:
    "Lookups that a pipeline step has made in its table, by status. Found, stale and fallback are matches.",
  table_rows: "Rows that the table holds, counting each version. For a cached table, the keys in its cache.",
  table_bytes: "Bytes of memory that the table uses.",
  table_skipped_rows: "Source rows left out of the table because of a null key or onBadRow: skip.",
  table_age_seconds: "Seconds since the preloaded table's rows were loaded from its source.",
  table_stale: "1 while the table serves old rows because its latest load failed or its feed is down, otherwise 0.",
  table_feed_up: "0 while the table's changelog feed or cache invalidation feed is down, otherwise 1.",
  table_changes_total: "Changes applied to the changelog table.",
  table_late_versions_total: "Changes applied to the changelog table whose time was behind its watermark.",
  table_watermark_seconds: "Watermark of the changelog table, in seconds since the Unix epoch.",
  table_waiting_lookups: "Lookups that are waiting for the changelog table's watermark to advance.",
  table_reloads_total: "Reloads of the preloaded table that brought new rows.",
  table_load_failures_total: "Loads and reloads of the preloaded table that failed.",
  cache_hits_total: "Keys answered from the table's cache.",
  cache_misses_total: "Keys that missed the table's cache and waited for its source.",
  cache_removals_total: "Rows removed from the table's cache, by cause: explicit, replaced, expired or size.",
  source_requests_total: "Lookup requests sent to the table's source. Each retry counts as a request.",
  source_request_failures_total: "Lookup requests to the table's source that failed. Each attempt counts.",
  source_keys_total: "Keys requested from the table's source.",
  breaker_open: "1 while the table's circuit breaker is open because its source appears to be down, otherwise 0.",
  ready: "1 while the server accepts requests and /readyz passes, 0 while it is loading or draining.",
  requests_in_flight: "HTTP and gRPC requests and streams in flight, as limited by server.maxRequests.",
  waiting_bytes: "Bytes of request bodies that the server holds, as limited by server.maxWaitingBytes.",
  responses_total: "HTTP and gRPC responses, by protocol, route and status code.",
  memory_used_bytes: "Bytes of the limits.memory budget that tables, caches and joins use.",
  memory_limit_bytes: "Memory budget for tables, caches and joins in bytes, as set by limits.memory.",
  process_resident_memory_bytes: "Resident memory of the sidejoin process, in bytes.",
  process_heap_bytes: "Bytes of JavaScript heap that the server's threads use.",
  process_cpu_seconds_total: "User and system CPU time that the sidejoin process has used, in seconds.",
  process_start_time_seconds: "Start time of the sidejoin process, in seconds since the Unix epoch.",
};

/** The upper bounds of the latency histograms' buckets, in seconds. */
export const BUCKETS = [
  0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10,
];

/** How to combine the threads' values of a metric. The metrics not listed here are summed. */
const AGGREGATORS: Readonly<Partial<Record<MetricName, Aggregator>>> = {
  ready: "min",
  table_feed_up: "min",
  breaker_open: "max",
  memory_used_bytes: "first",
  memory_limit_bytes: "first",
  process_resident_memory_bytes: "first",
  process_cpu_seconds_total: "first",
  process_start_time_seconds: "first",
};

/** All metrics of one thread, in a form that can be sent to another thread. */
export type MetricsSnapshot = Awaited<ReturnType<Registry["getMetricsAsJSON"]>>;

export class Metrics {
  readonly registry = new Registry();
  readonly #latency = this.#addHistogram("enrich_duration_seconds", "pipeline");
  readonly #sourceLatency = this.#addHistogram("source_request_duration_seconds", "table");
  /** Response counts, keyed by protocol, route and status code. */
  readonly #responses = new Map<string, number>();

  observeLatency(pipeline: string, durationMs: number): void {
    this.#latency.observe({ pipeline }, durationMs / 1000);
  }

  observeSource(table: string, durationMs: number): void {
    this.#sourceLatency.observe({ table }, durationMs / 1000);
  }

  /** Counts a response. `route` must be a URL pattern or a gRPC method name, and never text from a client. */
  countResponse(protocol: "http" | "grpc", route: string, code: number | string): void {
    const key = `${protocol} ${route} ${code}`;
    this.#responses.set(key, (this.#responses.get(key) ?? 0) + 1);
  }

  /** Returns the metrics in Prometheus' text format, aggregated with those of the other threads. */
  async text(others: readonly MetricsSnapshot[]): Promise<string> {
    if (others.length === 0) return this.registry.metrics();
    return AggregatorRegistry.aggregate([await this.registry.getMetricsAsJSON(), ...others]).metrics();
  }

  /** Returns a pipeline's cumulative request count for each of `BUCKETS`, followed by the total. */
  async readLatency(pipeline: string): Promise<number[]> {
    const { values } = await this.#latency.get();
    return values.filter(({ labels }) => labels.pipeline === pipeline && "le" in labels).map(({ value }) => value);
  }

  /** Registers the metrics that are read from the engine and the server at each scrape. */
  watch(engine: Engine, server: { readonly admission: Admission; readonly phase: string }): void {
    this.#watchPipelines(engine);
    this.#watchTables(engine);
    const { memory } = engine.runtime;
    const add = (name: MetricName, read: () => number): void => this.#add(name, [], () => [[{}, read()]]);
    add("ready", () => Number(server.phase === "ready"));
    add("requests_in_flight", () => server.admission.requests);
    add("waiting_bytes", () => server.admission.sizeBytes);
    add("memory_used_bytes", () => memory.limitBytes - memory.freeBytes);
    add("memory_limit_bytes", () => memory.limitBytes);
    add("process_resident_memory_bytes", () => process.memoryUsage.rss());
    add("process_heap_bytes", () => process.memoryUsage().heapUsed);
    add("process_cpu_seconds_total", () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6);
    add("process_start_time_seconds", () => performance.timeOrigin / 1000);
    this.#add("responses_total", ["protocol", "route", "code"], () =>
      Array.from(this.#responses, ([key, count]) => {
        const [protocol, route, code] = key.split(" ") as [string, string, string];
        return [{ protocol, route, code }, count];
      }),
    );
  }

  #watchPipelines(engine: Engine): void {
    const addBy = (name: MetricName, labels: string[], read: (stats: PipelineStats, pipeline: string) => Sample[]) =>
      this.#add(name, ["pipeline", ...labels], () => sampleEach("pipeline", engine.stats().pipelines, read));
    const add = (name: MetricName, read: (stats: PipelineStats) => number | undefined) =>
      addBy(name, [], (stats) => [[{}, read(stats)]]);
    const addBySide = (name: MetricName, read: (side: SideStats) => number | undefined) =>
      addBy(name, ["side"], ({ join }) => sampleBy("side", join && { left: read(join.left), right: read(join.right) }));
    add("events_in_total", (stats) => stats.in);
    addBy("events_total", ["outcome"], sampleOutcomes);
    add("events_pending", ({ pending }) => pending);
    addBySide("join_events_in_total", (side) => side.in);
    addBySide("join_late_total", ({ late }) => late);
    addBySide("join_held_events", ({ held }) => held);
    addBySide("join_watermark_seconds", ({ watermark }) => parseEpochSeconds(watermark));
    add("join_state_bytes", ({ join }) => join?.bytes);
    addBy("join_results_total", ["outcome"], ({ join }) => (join ? sampleOutcomes(join.results) : []));
    addBy("kafka_lag", ["topic", "partition"], ({ kafka }) =>
      (kafka?.partitions ?? []).map(({ topic, partition, lag }) => [{ topic, partition: String(partition) }, lag]),
    );
    add("kafka_paused", ({ kafka }) => kafka && Number(kafka.paused !== undefined));
    add("events_out_total", ({ out }) => out);
    addBy("lookups_total", ["step", "table", "status"], (stats, pipeline) => {
      const { steps } = engine.plan.pipelines.get(pipeline)!;
      return steps.flatMap(({ lookup }, i) =>
        lookup ? sampleBy("status", stats.steps[i], { step: String(i), table: lookup.table }) : [],
      );
    });
  }

  #watchTables(engine: Engine): void {
    const addBy = (name: MetricName, labels: string[], read: (stats: TableStats) => Sample[]) =>
      this.#add(name, ["table", ...labels], () => sampleEach("table", engine.stats().tables, read));
    const add = (name: MetricName, read: (stats: TableStats) => number | undefined, onlyIn?: TableStats["mode"]) =>
      addBy(name, [], (stats) => (onlyIn === undefined || stats.mode === onlyIn ? [[{}, read(stats)]] : []));
    const computeAgeSeconds = ({ loadedAt }: TableStats) =>
      loadedAt ? (engine.runtime.clock.wallTime() - Date.parse(loadedAt)) / 1000 : undefined;
    add("table_rows", ({ rows }) => rows);
    add("table_bytes", ({ bytes }) => bytes);
    add("table_skipped_rows", ({ skippedRows }) => skippedRows);
    add("table_age_seconds", computeAgeSeconds);
    add("table_stale", ({ mode, stale }) => (mode === "lookup" ? undefined : Number(stale)));
    add("table_feed_up", ({ feed }) => feed && Number(feed !== "down"));
    add("table_changes_total", ({ changes }) => changes);
    add("table_late_versions_total", ({ lateVersions }) => lateVersions);
    add("table_watermark_seconds", ({ watermark }) => parseEpochSeconds(watermark));
    add("table_waiting_lookups", ({ waiting }) => waiting);
    add("table_reloads_total", ({ reloads }) => reloads, "preload");
    add("table_load_failures_total", ({ failedLoads }) => failedLoads, "preload");
    add("cache_hits_total", ({ cacheHits }) => cacheHits, "lookup");
    add("cache_misses_total", ({ cacheMisses }) => cacheMisses, "lookup");
    add("source_requests_total", ({ requests }) => requests, "lookup");
    add("source_request_failures_total", ({ failedRequests }) => failedRequests, "lookup");
    add("source_keys_total", ({ keysRequested }) => keysRequested, "lookup");
    add("breaker_open", ({ breaker }) => Number(breaker === "open"), "lookup");
    addBy("cache_removals_total", ["cause"], ({ mode, cacheRemovals }) =>
      mode === "lookup" ? sampleBy("cause", cacheRemovals) : [],
    );
  }

  /** Registers a counter if the name ends in `_total`, and otherwise a gauge. Undefined values are left out. */
  #add(name: MetricName, labelNames: readonly string[], read: () => Sample[]): void {
    const collect = (): void => {
      metric.reset();
      for (const [labels, value] of read()) if (value !== undefined) metric.inc(labels, value);
    };
    const config = { ...this.#describe(name, labelNames), collect, aggregator: AGGREGATORS[name] ?? "sum" };
    const metric = name.endsWith("_total") ? new Counter(config) : new Gauge(config);
  }

  #addHistogram(name: MetricName, label: string): Histogram {
    return new Histogram({ ...this.#describe(name, [label]), buckets: BUCKETS });
  }

  #describe(name: MetricName, labelNames: readonly string[]) {
    return { name: `sidejoin_${name}`, help: HELP[name], labelNames, registers: [this.registry] };
  }
}

function parseEpochSeconds(time: string | undefined): number | undefined {
  return time === undefined ? undefined : Date.parse(time) / 1000;
}

/** Reads the samples of each pipeline or table, and labels them with its name. */
function sampleEach<T>(label: string, all: Record<string, T>, read: (stats: T, name: string) => Sample[]): Sample[] {
  return Object.entries(all).flatMap(([name, stats]) =>
    read(stats, name).map(([labels, value]): Sample => [{ [label]: name, ...labels }, value]),
  );
}

/** Returns one sample for each property of `values`, with the property's name as the value of `label`. */
function sampleBy(label: string, values: Record<string, number | undefined> = {}, others: Labels = {}): Sample[] {
  return Object.entries(values).map(([name, value]) => [{ ...others, [label]: name }, value]);
}

function sampleOutcomes({ processed, filtered, rejected }: EventCounts): Sample[] {
  return sampleBy("outcome", { processed, filtered, rejected });
}
