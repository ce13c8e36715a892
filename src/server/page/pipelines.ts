// A pipeline's card: its counters, its steps, and charts of what changed from each status to the next.

import type { JoinStats } from "../../joins/driver/counters.js";
import type { StepStats } from "../../lookup/step-counters.js";
import type { KafkaStats } from "../../model/log-records.js";
import type { PipelineView, SidecarStatus } from "../status.js";
import { renderChart } from "./chart.js";
import { type Child, element } from "./dom.js";
import { computeShare, formatBytes, formatCount, formatSeconds, formatShare } from "./format.js";
import { computeRecentMatchRate, countLookups } from "./match-rate.js";

const COUNTERS = ["in", "processed", "filtered", "rejected", "pending"] as const;

/** The rates and latencies between two consecutive statuses. */
interface PollInterval {
  readonly eventsPerSecond: number;
  readonly median: number | undefined;
  readonly p99: number | undefined;
  readonly matchRate: number | undefined;
}

/** Renders a pipeline's card from the recent statuses, which are oldest first. */
export function renderPipelineCard(name: string, history: readonly SidecarStatus[]): HTMLElement {
  const { pipelines, server } = history.at(-1)!;
  const stats = pipelines[name]!;
  const { steps, missCauses, run, join } = server.pipelines[name]!;
  const intervals = history.slice(1).map((later, i) => computeInterval(name, history[i]!, later));
  const counters = COUNTERS.map((counter) => {
    const tone = counter === "rejected" && stats.rejected > 0 ? "bad" : "";
    return element("span", "quiet", element("b", tone, formatCount(stats[counter])), ` ${counter}`);
  });
  const badge = run && element("span", `badge ${run.state === "failed" ? "bad" : "accent"}`, `own input: ${run.state}`);
  const rates = steps.map((_, position) => computeRecentMatchRate(history, name, position));
  const causes = steps.flatMap(({ lookup }, i) =>
    rates[i] === 0 && missCauses[i]
      ? element("p", "warn cause", `The lookup in ${lookup} matches nothing. ${missCauses[i]}`)
      : [],
  );
  const boxes = [
    stats.kafka && renderKafka(stats.kafka),
    stats.join && renderJoin(join!, stats.join),
    ...steps.map((step, i) => renderStep(step, stats.steps[i]!, rates[i])),
  ];
  return element(
    "article",
    "card",
    element("div", "heading", element("h2", "", name), badge, element("div", "counts", ...counters)),
    run?.error !== undefined && element("p", "bad", run.error),
    stats.kafka?.paused !== undefined && element("p", "warn", `Paused: ${stats.kafka.paused}`),
    element("ol", "steps", ...boxes),
    ...causes,
    element("div", "charts", ...renderCharts(intervals)),
  );
}

function renderCharts(intervals: readonly PollInterval[]): HTMLElement[] {
  const throughput = intervals.map((interval) => interval.eventsPerSecond);
  const latency = intervals.map((interval) => interval.p99);
  const matchRate = intervals.map((interval) => interval.matchRate);
  const latencyNote = `p99, median ${formatSeconds(intervals.at(-1)?.median)}`;
  return [
    { title: "Throughput", note: "events a second", tone: "accent", format: formatCount, values: throughput },
    { title: "Latency", note: latencyNote, tone: "latency", format: formatSeconds, values: latency },
    { title: "Match rate", note: "of all lookups", tone: "good", format: formatShare, values: matchRate, top: 1 },
  ].map(renderChart);
}

/** Renders one box of the pipeline's diagram. */
function renderBox(title: string, ...children: Child[]): HTMLElement {
  return element("li", "", element("div", "step", element("b", "", title), ...children));
}

function renderKafka({ partitions }: KafkaStats): HTMLElement {
  const topics = [...new Set(partitions.map(({ topic }) => topic))];
  const totalLag = partitions.reduce((sum, { lag }) => sum + lag, 0);
  const formatLags = (topic: string): string[] =>
    partitions.filter((one) => one.topic === topic).map(({ partition, lag }) => `#${partition} ${formatCount(lag)}`);
  return renderBox(
    "Kafka",
    element("span", "quiet", topics.length === 0 ? "no partitions" : `lag ${formatCount(totalLag)}`),
    ...topics.map((topic) => element("code", "", `${topic}: ${formatLags(topic).join(", ")}`)),
  );
}

function renderJoin(kind: string, { left, right, bytes }: JoinStats): HTMLElement {
  const late = left.late + right.late;
  return renderBox(
    `join: ${kind}`,
    element("span", "quiet", `holds ${formatBytes(bytes)}`),
    late > 0 && element("span", "warn", `${formatCount(late)} late`),
    ...Object.entries({ left, right }).map(([name, { held, watermark }]) =>
      element("code", "", `${name}: ${formatCount(held)} held${watermark ? `, watermark ${watermark}` : ""}`),
    ),
  );
}

function renderStep(step: PipelineView["steps"][number], stats: StepStats, rate: number | undefined): HTMLElement {
  const [kind, subject] = Object.entries(step)[0] as [string, string];
  if (step.by === undefined) return renderBox(kind, element("code", "", [subject].flat().join(", ")));
  const [matched, all] = countLookups([stats]);
  const degraded = (["stale", "fallback", "failed"] as const).filter((status) => stats[status] > 0);
  return renderBox(
    subject,
    rate !== undefined && element("span", rate > 0 ? "good" : "bad", `${formatShare(rate)} matched`),
    all > 0 &&
      formatShare(matched / all) !== formatShare(rate) &&
      element("span", "quiet", `${formatShare(matched / all)} in all`),
    ...degraded.map((status) =>
      element("span", status === "failed" ? "bad" : "warn", `${formatCount(stats[status])} ${status}`),
    ),
    element("code", "", `${step.by.join(", ")} → ${step.writes?.join(", ")}`),
  );
}

function computeInterval(name: string, earlier: SidecarStatus, later: SidecarStatus): PollInterval {
  const [before, after] = [earlier.pipelines[name]!, later.pipelines[name]!];
  const seconds = (Date.parse(later.server.now) - Date.parse(earlier.server.now)) / 1000;
  const [old, now] = [countLookups(before.steps), countLookups(after.steps)];
  const earlierCounts = earlier.server.pipelines[name]!.latency;
  const counts = later.server.pipelines[name]!.latency.map((count, i) => count - (earlierCounts[i] ?? 0));
  return {
    eventsPerSecond: computeShare(after.in - after.pending - (before.in - before.pending), seconds) ?? 0,
    median: estimateQuantile(0.5, counts, later.server.latencyBuckets),
    p99: estimateQuantile(0.99, counts, later.server.latencyBuckets),
    matchRate: computeShare(now[0] - old[0], now[1] - old[1]),
  };
}

/** Estimates a quantile as Prometheus does, from the cumulative count for each bound followed by the total. */
function estimateQuantile(share: number, counts: readonly number[], bounds: readonly number[]): number | undefined {
  const rank = share * (counts.at(-1) ?? 0);
  if (rank === 0) return undefined;
  const bucket = counts.findIndex((count) => count >= rank);
  const [from, below] = [bounds[bucket - 1] ?? 0, counts[bucket - 1] ?? 0];
  return from + ((bounds[bucket] ?? from) - from) * ((rank - below) / (counts[bucket]! - below));
}
