import type { Clock } from "../../base/clock.js";
import { findLowestWatermark, type PartitionWatermark } from "../../base/time/watermark.js";
import type { Side } from "../strategies/strategy.js";
import type { SideCounts } from "./counters.js";
import { type SideOptions, type Split, SplitReader } from "./split-reader.js";

export interface SideInput extends SideOptions {
  /** One, or the partitions of a topic. */
  readonly parts: readonly Split[];
}

/** One side of a join: how far its time has come, from that of its parts. */
export class JoinSide {
  readonly readers: readonly SplitReader[];
  /** Whether it is in processing time. */
  readonly isByClock: boolean;
  readonly #progresses: readonly PartitionWatermark[];

  constructor(
    readonly side: Side,
    input: SideInput,
    counts: SideCounts,
    clock: Clock,
  ) {
    this.readers = input.parts.map((part) => new SplitReader(side, part, input, counts, clock));
    this.isByClock = input.timing === undefined;
    this.#progresses = this.readers.map(({ progress }) => progress);
  }

  get hasEnded(): boolean {
    return this.readers.every(({ end }) => end !== undefined);
  }

  /** The lowest of its parts that are not idle or, if all are, the highest. */
  watermarkAt(nowMs: number): number {
    const all = this.#progresses;
    if (all.length === 1) return all[0]!.watermarkMs;
    return findLowestWatermark(all, nowMs) ?? Math.max(...all.map(({ watermarkMs }) => watermarkMs));
  }

  isIdleAt(nowMs: number): boolean {
    return findLowestWatermark(this.#progresses, nowMs) === undefined;
  }
}
