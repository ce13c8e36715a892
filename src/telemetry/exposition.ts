import { AggregatorRegistry, prometheusContentType } from "prom-client";
import type { LatencyHistogram } from "./histograms.js";
import { BUCKETS } from "./histograms.js";
import type { MetricsInput } from "./metrics.js";
import { HISTOGRAMS, METRICS } from "./metrics.js";

export const METRICS_TYPE = prometheusContentType;

/** Returns the metrics in Prometheus' text format. */
export function formatMetrics(input: MetricsInput): Promise<string> {
  const scalars = METRICS.map(({ name, help, read }) => ({
    name: `sidejoin_${name}`,
    help,
    type: name.endsWith("_total") ? "counter" : "gauge",
    values: read(input).flatMap(([labels, value]) => (value === undefined ? [] : { labels, value })),
  }));
  const histograms = HISTOGRAMS.map(({ name, help, label, of }) => ({
    name: `sidejoin_${name}`,
    help,
    type: "histogram",
    values: Object.entries(input.latency[of]).flatMap(([subject, histogram]) =>
      listHistogramValues(`sidejoin_${name}`, { [label]: subject }, histogram),
    ),
  }));
  // This is prom-client's way to format values that were counted elsewhere.
  const metrics = [...histograms, ...scalars].map((metric) => ({ ...metric, aggregator: "first" }));
  return AggregatorRegistry.aggregate([metrics]).metrics();
}

function listHistogramValues(name: string, labels: object, { counts, sumSeconds }: LatencyHistogram): object[] {
  return [
    ...counts.map((value, i) => ({
      metricName: `${name}_bucket`,
      labels: { le: BUCKETS[i] ?? "+Inf", ...labels },
      value,
    })),
    { metricName: `${name}_sum`, labels, value: sumSeconds },
    { metricName: `${name}_count`, labels, value: counts.at(-1) },
  ];
}
