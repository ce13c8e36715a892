// How far a stream has come in its own time. Tables, inputs and joins all reckon it here.
import type { TimeOptions } from "./options.js";

export type WatermarkPolicy = Pick<TimeOptions, "maxDelay" | "idleTimeout">;

/** One partition of a stream, or a stream that has only one. */
export class PartitionWatermark {
  highestMs = -Infinity;
  /** By the clock, since when it has been connected, caught up and waited for. Infinity while it is not. */
  quietSinceMs = Infinity;

  constructor(readonly policy: WatermarkPolicy) {}

  /** A time below it is late. */
  get watermarkMs(): number {
    return this.highestMs - this.policy.maxDelay;
  }

  /** By the clock, when it stops holding anything back, unless a record comes first. */
  get idleAtMs(): number {
    return this.quietSinceMs + this.policy.idleTimeout;
  }

  observe(timeMs: number): void {
    if (timeMs > this.highestMs) this.highestMs = timeMs;
  }
}

/** The lowest watermark of those that are not idle. Undefined if all are, or there are none. */
export function findLowestWatermark(all: Iterable<PartitionWatermark>, nowMs: number): number | undefined {
  let lowestMs: number | undefined;
  for (const one of all) if (nowMs < one.idleAtMs) lowestMs = Math.min(lowestMs ?? Infinity, one.watermarkMs);
  return lowestMs;
}

/** The watermark of a stream of partitions. It never falls, even when an idle one that is behind wakes up. */
export class Watermark {
  readonly partitions = new Map<string, PartitionWatermark>();
  #valueMs = -Infinity;

  constructor(private readonly policy: PartitionWatermark["policy"]) {}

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

  /** When the next partition falls idle, or Infinity. */
  nextIdleAfter(nowMs: number): number {
    return Math.min(
      ...Array.from(this.partitions.values(), ({ idleAtMs }) => (idleAtMs > nowMs ? idleAtMs : Infinity)),
    );
  }
}
