// Prometheus' view of the sidecar. Counters are read from the engine when they are scraped, and so cost events nothing.
import { type Aggregator, AggregatorRegistry, Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Engine } from "../engine/engine.js";
import type { SideStats } from "../joins/driver/counters.js";
import type { TableStats } from "../model/table.js";
import type { PipelineStats } from "../runtime/counters.js";
import type { Admission } from "./admission.js";

type Labels = Record<string, string>;
type Sample = readonly [labels: Labels, value: number | undefined];

/** In seconds. */
export const BUCKETS = [
  0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10,
];

/** How the threads' values make one, where that is not their sum. */
const AGGREGATORS: Readonly<Record<string, Aggregator>> = {
  ready: "min",
  table_feed_up: "min",
  breaker_open: "max",
  memory_used_bytes: "first",
  memory_limit_bytes: "first",
  process_resident_memory_bytes: "first",
  process_cpu_seconds_total: "first",
  process_start_time_seconds: "first",
};

/** All of one thread's metrics, as they can be sent to another. */
export type MetricsSnapshot = Awaited<ReturnType<Registry["getMetricsAsJSON"]>>;

export class Metrics {
  readonly registry = new Registry();
  readonly #latency = this.#histogram(
    "enrich_duration_seconds",
    "From a request's or message's last byte to its results.",
    "pipeline",
  );
  readonly #sourceLatency = this.#histogram(
    "source_request_duration_seconds",
    "Lookup requests to a source, with their retries.",
    "table",
  );
  /** By protocol, route and status. */
  readonly #responses = new Map<string, number>();

  observeLatency(pipeline: string, durationMs: number): void {
    this.#latency.observe({ pipeline }, durationMs / 1000);
  }

  observeSource(table: string, durationMs: number): void {
    this.#sourceLatency.observe({ table }, durationMs / 1000);
  }

  /** `route` is a pattern or a method's name, and never a client's own text. */
  countResponse(protocol: "http" | "grpc", route: string, code: number | string): void {
    const key = `${protocol} ${route} ${code}`;
    this.#responses.set(key, (this.#responses.get(key) ?? 0) + 1);
  }

  /** As Prometheus reads them, with those of other threads added in. */
  async text(others: readonly MetricsSnapshot[]): Promise<string> {
    if (others.length === 0) return this.registry.metrics();
    return AggregatorRegistry.aggregate([await this.registry.getMetricsAsJSON(), ...others]).metrics();
  }

  /** A pipeline's requests up to each of `BUCKETS`, and then all of them. */
  async readLatency(pipeline: string): Promise<number[]> {
    const { values } = await this.#latency.get();
    return values.filter(({ labels }) => labels.pipeline === pipeline && "le" in labels).map(({ value }) => value);
  }

  watch(engine: Engine, server: { readonly admission: Admission; readonly phase: string }): void {
    this.#watchPipelines(engine);
    this.#watchTables(engine);
    const { memory } = engine.runtime;
    const single = (name: string, help: string, read: () => number): void =>
      this.#add(name, help, [], () => [[{}, read()]]);
    single("ready", "1 while /readyz passes.", () => Number(server.phase === "ready"));
    single("requests_in_flight", "Requests and streams under way.", () => server.admission.requests);
    single("waiting_bytes", "What their bodies take.", () => server.admission.sizeBytes);
    single("memory_used_bytes", "What tables, caches and joins take.", () => memory.limitBytes - memory.freeBytes);
    single("memory_limit_bytes", "The option limits.memory.", () => memory.limitBytes);
    single("process_resident_memory_bytes", "The process's memory.", () => process.memoryUsage.rss());
    single("process_heap_bytes", "The JavaScript heap in use.", () => process.memoryUsage().heapUsed);
    single(
      "process_cpu_seconds_total",
      "User and system time.",
      () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6,
    );
    single(
      "process_start_time_seconds",
      "When the process started, since the epoch.",
      () => performance.timeOrigin / 1000,
    );
    this.#add("responses_total", "Responses, by their status.", ["protocol", "route", "code"], () =>
      Array.from(this.#responses, ([key, count]) => {
        const [protocol, route, code] = key.split(" ") as [string, string, string];
        return [{ protocol, route, code }, count];
      }),
    );
  }

  #watchPipelines(engine: Engine): void {
    const add = (
      name: string,
      help: string,
      labels: string[],
      read: (stats: PipelineStats, name: string) => Sample[],
    ): void => this.#add(name, help, ["pipeline", ...labels], () => within("pipeline", engine.stats().pipelines, read));
    add("events_in_total", "Events read.", [], (stats) => [[{}, stats.in]]);
    add(
      "events_total",
      "Events that are done with, by what became of them.",
      ["outcome"],
      ({ processed, filtered, rejected }) => by("outcome", { processed, filtered, rejected }),
    );
    add("events_pending", "Events under way.", [], ({ pending }) => [[{}, pending]]);
    const bySide =
      (read: (side: SideStats) => number | undefined) =>
      ({ join }: PipelineStats): Sample[] =>
        join === undefined ? [] : (["left", "right"] as const).map((side) => [{ side }, read(join[side])]);
    add(
      "join_events_in_total",
      "Events that a join has read.",
      ["side"],
      bySide((side) => side.in),
    );
    add(
      "join_late_total",
      "Those of them that were late.",
      ["side"],
      bySide(({ late }) => late),
    );
    add(
      "join_held_events",
      "Events that it holds.",
      ["side"],
      bySide(({ held }) => held),
    );
    add(
      "join_watermark_seconds",
      "A side's watermark, since the epoch.",
      ["side"],
      bySide(({ watermark }) => secondsOf(watermark)),
    );
    add("join_state_bytes", "What the events that it holds take.", [], ({ join }) => [[{}, join?.bytes]]);
    add(
      "join_results_total",
      "Its results that are done with, by what the steps made of them.",
      ["outcome"],
      ({ join }) =>
        join
          ? by("outcome", {
              processed: join.results.processed,
              filtered: join.results.filtered,
              rejected: join.results.rejected,
            })
          : [],
    );
    add(
      "kafka_lag",
      "The offsets between what is done with and a partition's end.",
      ["topic", "partition"],
      ({ kafka }) =>
        (kafka?.partitions ?? []).map(({ topic, partition, lag }) => [{ topic, partition: String(partition) }, lag]),
    );
    add("kafka_paused", "Whether it waits for an outage to end.", [], ({ kafka }) => [
      [{}, kafka && Number(kafka.paused !== undefined)],
    ]);
    add("events_out_total", "Results.", [], ({ out }) => [[{}, out]]);
    add(
      "lookups_total",
      "A step's lookups, by their status. The match rate follows from them.",
      ["step", "table", "status"],
      (stats, name) =>
        engine.plan.pipelines
          .get(name)!
          .steps.flatMap(({ lookup }, i) =>
            lookup ? by("status", stats.steps[i]!, { step: String(i), table: lookup.table }) : [],
          ),
    );
  }

  #watchTables(engine: Engine): void {
    const add = (
      name: string,
      help: string,
      read: (stats: TableStats) => number | undefined,
      mode?: TableStats["mode"],
    ): void =>
      this.#add(name, help, ["table"], () =>
        within("table", engine.stats().tables, (stats) =>
          (mode ?? stats.mode) === stats.mode ? [[{}, read(stats)]] : [],
        ),
      );
    const ageOf = ({ loadedAt }: TableStats) =>
      loadedAt ? (engine.runtime.clock.wallTime() - Date.parse(loadedAt)) / 1000 : undefined;
    add("table_rows", "The rows of a table, or the keys in its cache.", ({ rows }) => rows);
    add("table_bytes", "What they take.", ({ bytes }) => bytes);
    add("table_skipped_rows", "Rows left out for a null key, or by onBadRow: skip.", ({ skippedRows }) => skippedRows);
    add("table_age_seconds", "The time since a preloaded table's rows were read.", ageOf);
    add(
      "table_stale",
      "1 while old rows serve, since the latest load failed or the feed is down.",
      ({ mode, stale }) => (mode === "lookup" ? undefined : Number(stale)),
    );
    add(
      "table_feed_up",
      "1 unless a changelog's feed, or a cache's invalidations, are down.",
      ({ feed }) => feed && Number(feed !== "down"),
    );
    add("table_changes_total", "Changes applied to a changelog.", ({ changes }) => changes);
    add(
      "table_late_versions_total",
      "Those of them that lay behind its watermark.",
      ({ lateVersions }) => lateVersions,
    );
    add("table_watermark_seconds", "A changelog's watermark, since the epoch.", ({ watermark }) =>
      secondsOf(watermark),
    );
    add("table_waiting_lookups", "The lookups that wait for it.", ({ waiting }) => waiting);
    add("table_reloads_total", "Reloads that brought new rows.", ({ reloads }) => reloads, "preload");
    add("table_load_failures_total", "Loads that failed.", ({ failedLoads }) => failedLoads, "preload");
    add("cache_hits_total", "Keys answered from the cache.", ({ cacheHits }) => cacheHits, "lookup");
    add("cache_misses_total", "Keys that had to wait for the source.", ({ cacheMisses }) => cacheMisses, "lookup");
    add("source_requests_total", "Tries of lookup requests.", ({ requests }) => requests, "lookup");
    add("source_request_failures_total", "Tries that failed.", ({ failedRequests }) => failedRequests, "lookup");
    add("source_keys_total", "Keys asked of the source.", ({ keysRequested }) => keysRequested, "lookup");
    add(
      "breaker_open",
      "1 while the source is taken to be down.",
      ({ breaker }) => Number(breaker === "open"),
      "lookup",
    );
    this.#add("cache_removals_total", "Rows that left the cache, by cause.", ["table", "cause"], () =>
      within("table", engine.stats().tables, ({ mode, cacheRemovals }) =>
        mode === "lookup" ? by("cause", cacheRemovals) : [],
      ),
    );
  }

  /** A name that ends in `_total` is a counter's, and any other a gauge's. */
  #add(name: string, help: string, labelNames: readonly string[], read: () => Sample[]): void {
    const collect = (): void => {
      metric.reset();
      for (const [labels, value] of read()) if (value !== undefined) metric.inc(labels, value);
    };
    const config = {
      name: `sidejoin_${name}`,
      help,
      labelNames,
      registers: [this.registry],
      collect,
      aggregator: AGGREGATORS[name] ?? "sum",
    };
    const metric = name.endsWith("_total") ? new Counter(config) : new Gauge(config);
  }

  #histogram(name: string, help: string, label: string): Histogram {
    return new Histogram({
      name: `sidejoin_${name}`,
      help,
      labelNames: [label],
      buckets: BUCKETS,
      registers: [this.registry],
    });
  }
}

function secondsOf(time: string | undefined): number | undefined {
  return time === undefined ? undefined : Date.parse(time) / 1000;
}

function within<Stats>(
  label: string,
  all: Readonly<Record<string, Stats>>,
  read: (stats: Stats, name: string) => Sample[],
): Sample[] {
  return Object.entries(all).flatMap(([name, stats]) =>
    read(stats, name).map(([labels, value]): Sample => [{ [label]: name, ...labels }, value]),
  );
}

function by(label: string, values: Readonly<Record<string, number>>, others: Labels = {}): Sample[] {
  return Object.entries(values).map(([name, value]) => [{ ...others, [label]: name }, value]);
}
