/** The upper bounds of the latency buckets, in seconds. */
export const BUCKETS = [
  0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10,
];

export interface LatencyHistogram {
  /** The cumulative count for each of `BUCKETS`, followed by the total. */
  readonly counts: number[];
  sumSeconds: number;
}

/** A histogram for each pipeline or table. They are plain numbers, so threads add them up like any other counters. */
export class LatencyHistograms {
  readonly #byName = new Map<string, LatencyHistogram>();

  observe(name: string, durationMs: number): void {
    const seconds = durationMs / 1000;
    if (!this.#byName.has(name))
      this.#byName.set(name, { counts: new Array(BUCKETS.length + 1).fill(0), sumSeconds: 0 });
    const histogram = this.#byName.get(name)!;
    histogram.sumSeconds += seconds;
    for (let i = BUCKETS.length; i >= 0 && seconds <= (BUCKETS[i] ?? Infinity); i--) histogram.counts[i]!++;
  }

  /** Returns copies of the histograms of those names that have been observed. */
  read(names: Iterable<string>): Record<string, LatencyHistogram> {
    const observed = [...names].filter((name) => this.#byName.has(name));
    return Object.fromEntries(observed.map((name) => [name, structuredClone(this.#byName.get(name)!)]));
  }
}
