// Event-time watermarks. Tables, inputs and joins all compute theirs here.
import type { TimeOptions } from "./options.js";

export type WatermarkPolicy = Pick<TimeOptions, "maxDelay" | "idleTimeout">;

/** The watermark of one partition, or of a stream that has no partitions. */
export class PartitionWatermark {
  highestMs = -Infinity;
  /** The clock time since which the partition has been connected, caught up and awaited. Otherwise Infinity. */
  quietSinceMs = Infinity;

  constructor(readonly policy: WatermarkPolicy) {}

  /** A record with a time below the watermark is late. */
  get watermarkMs(): number {
    return this.highestMs - this.policy.maxDelay;
  }

  /** The clock time at which the partition becomes idle and holds nothing back, unless a record comes first. */
  get idleAtMs(): number {
    return this.quietSinceMs + this.policy.idleTimeout;
  }

  observe(timeMs: number): void {
    if (timeMs > this.highestMs) this.highestMs = timeMs;
  }
}

/** Returns the lowest watermark of the partitions that are not idle, or undefined if there are none. */
export function findLowestWatermark(partitions: Iterable<PartitionWatermark>, nowMs: number): number | undefined {
  let lowestMs: number | undefined;
  for (const { idleAtMs, watermarkMs } of partitions)
    if (nowMs < idleAtMs) lowestMs = Math.min(lowestMs ?? Infinity, watermarkMs);
  return lowestMs;
}

/** The combined watermark of a stream's partitions. It never falls, even when a lagging idle partition resumes. */
export class Watermark {
  readonly partitions = new Map<string, PartitionWatermark>();
  #valueMs = -Infinity;

  constructor(private readonly policy: WatermarkPolicy) {}

  partition(name: string): PartitionWatermark {
    if (!this.partitions.has(name)) this.partitions.set(name, new PartitionWatermark(this.policy));
    return this.partitions.get(name)!;
  }

  valueAt(nowMs: number): number {
    const all = [...this.partitions.values()];
    const valueMs = findLowestWatermark(all, nowMs) ?? Math.max(...all.map(({ watermarkMs }) => watermarkMs));
    this.#valueMs = Math.max(this.#valueMs, valueMs);
    return this.#valueMs;
  }

  isIdleAt(nowMs: number): boolean {
    return this.partitions.size > 0 && findLowestWatermark(this.partitions.values(), nowMs) === undefined;
  }

  /** Returns the clock time at which the next partition becomes idle, or Infinity. */
  nextIdleAfter(nowMs: number): number {
    const idleTimes = Array.from(this.partitions.values(), ({ idleAtMs }) => idleAtMs);
    return Math.min(...idleTimes.filter((idleAtMs) => idleAtMs > nowMs));
  }
}
