// A pipeline's card: its counters, its steps, and charts of what changed from each status to the next.

import type { JoinStats } from "../../joins/driver/counters.js";
import type { StepStats } from "../../lookup/step-counters.js";
import type { KafkaStats } from "../../model/log-records.js";
import type { PipelineView, SidecarStatus } from "../status.js";
import { renderChart } from "./chart.js";
import { element } from "./dom.js";
import { computeShare, formatBytes, formatCount, formatSeconds, formatShare } from "./format.js";

interface Interval {
  readonly eventsPerSecond: number;
  readonly median: number | undefined;
  readonly p99: number | undefined;
  readonly matchRate: number | undefined;
}

/** `history` is oldest first. */
export function renderPipelineCard(name: string, history: readonly SidecarStatus[]): HTMLElement {
  const { pipelines, server } = history.at(-1)!;
  const stats = pipelines[name]!;
  const { steps, run, join } = server.pipelines[name]!;
  const intervals = history.slice(1).map((later, i) => intervalOf(name, history[i]!, later));
  const counters = (["in", "processed", "filtered", "rejected", "pending"] as const).map((counter) =>
    element(
      "span",
      "quiet",
      element("b", counter === "rejected" && stats.rejected > 0 ? "bad" : "", formatCount(stats[counter])),
      ` ${counter}`,
    ),
  );
  const charts = [
    {
      title: "Throughput",
      note: "events a second",
      tone: "accent",
      format: formatCount,
      values: intervals.map((one) => one.eventsPerSecond),
    },
    {
      title: "Latency",
      note: `p99, median ${formatSeconds(intervals.at(-1)?.median)}`,
      tone: "latency",
      format: formatSeconds,
      values: intervals.map((one) => one.p99),
    },
    {
      title: "Match rate",
      note: "of all lookups",
      tone: "good",
      format: formatShare,
      top: 1,
      values: intervals.map((one) => one.matchRate),
    },
  ];
  return element(
    "article",
    "card",
    element(
      "div",
      "heading",
      element("h2", "", name),
      run && element("span", `badge ${run.state === "failed" ? "bad" : "accent"}`, `own input: ${run.state}`),
      element("div", "counts", ...counters),
    ),
    run?.error !== undefined && element("p", "bad", run.error),
    stats.kafka?.paused !== undefined && element("p", "warn", `Paused: ${stats.kafka.paused}`),
    element(
      "ol",
      "steps",
      stats.kafka && element("li", "", partitionsOf(stats.kafka)),
      stats.join && element("li", "", joinOf(join!, stats.join)),
      ...steps.map((step, i) => element("li", "", stepOf(step, stats.steps[i]!))),
    ),
    element("div", "charts", ...charts.map(renderChart)),
  );
}

function partitionsOf({ partitions }: KafkaStats): HTMLElement {
  const topics = [...new Set(partitions.map(({ topic }) => topic))];
  const lagsOf = (topic: string): string[] =>
    partitions.filter((one) => one.topic === topic).map(({ partition, lag }) => `#${partition} ${formatCount(lag)}`);
  return element(
    "div",
    "step",
    element("b", "", "Kafka"),
    element(
      "span",
      "quiet",
      topics.length === 0 ? "no partitions" : `lag ${formatCount(partitions.reduce((sum, { lag }) => sum + lag, 0))}`,
    ),
    ...topics.map((topic) => element("code", "", `${topic}: ${lagsOf(topic).join(", ")}`)),
  );
}

function joinOf(kind: string, { left, right, bytes }: JoinStats): HTMLElement {
  const late = left.late + right.late;
  return element(
    "div",
    "step",
    element("b", "", `join: ${kind}`),
    element("span", "quiet", `holds ${formatBytes(bytes)}`),
    late > 0 && element("span", "warn", `${formatCount(late)} late`),
    ...Object.entries({ left, right }).map(([name, { held, watermark }]) =>
      element("code", "", `${name}: ${formatCount(held)} held${watermark ? `, watermark ${watermark}` : ""}`),
    ),
  );
}

function stepOf(step: PipelineView["steps"][number], stats: StepStats): HTMLElement {
  const [kind, subject] = Object.entries(step)[0] as [string, string];
  if (step.by === undefined) return element("div", "step", element("b", "", kind), element("code", "", subject));
  const [matched, all] = matchesIn([stats]);
  const troubles = (["stale", "fallback", "failed"] as const).filter((status) => stats[status] > 0);
  return element(
    "div",
    "step",
    element("b", "", subject),
    all > 0 && element("span", matched > 0 ? "good" : "bad", `${formatShare(matched / all)} matched`),
    ...troubles.map((status) =>
      element("span", status === "failed" ? "bad" : "warn", `${formatCount(stats[status])} ${status}`),
    ),
    element("code", "", `${step.by.join(", ")} → ${step.writes?.join(", ")}`),
  );
}

function intervalOf(name: string, earlier: SidecarStatus, later: SidecarStatus): Interval {
  const [before, after] = [earlier.pipelines[name]!, later.pipelines[name]!];
  const seconds = (Date.parse(later.server.now) - Date.parse(earlier.server.now)) / 1000;
  const [old, now] = [matchesIn(before.steps), matchesIn(after.steps)];
  const counts = later.server.pipelines[name]!.latency.map(
    (count, i) => count - (earlier.server.pipelines[name]!.latency[i] ?? 0),
  );
  return {
    eventsPerSecond: computeShare(after.in - after.pending - (before.in - before.pending), seconds) ?? 0,
    median: quantileOf(0.5, counts, later.server.latencyBuckets),
    p99: quantileOf(0.99, counts, later.server.latencyBuckets),
    matchRate: computeShare(now[0] - old[0], now[1] - old[1]),
  };
}

function matchesIn(steps: readonly StepStats[]): [matched: number, all: number] {
  const sum = (read: (step: StepStats) => number): number => steps.reduce((total, step) => total + read(step), 0);
  const matched = sum(({ found, stale, fallback }) => found + stale + fallback);
  return [matched, matched + sum(({ missing, noKey, failed }) => missing + noKey + failed)];
}

/** As Prometheus estimates it, from the counts up to each bound and then of all. */
function quantileOf(share: number, counts: readonly number[], bounds: readonly number[]): number | undefined {
  const rank = share * (counts.at(-1) ?? 0);
  if (rank === 0) return undefined;
  const bucket = counts.findIndex((count) => count >= rank);
  const [from, below] = [bounds[bucket - 1] ?? 0, counts[bucket - 1] ?? 0];
  return from + ((bounds[bucket] ?? from) - from) * ((rank - below) / (counts[bucket]! - below));
}
