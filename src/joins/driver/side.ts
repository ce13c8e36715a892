import type { Clock } from "../../base/clock.js";
import { findLowestWatermark, type PartitionWatermark } from "../../base/time/watermark.js";
import type { Side } from "../strategies/strategy.js";
import type { SideCounts } from "./counters.js";
import { type SideOptions, type Split, SplitReader } from "./split-reader.js";

export interface SideInput extends SideOptions {
  /** A single split, or one for each partition of a topic. */
  readonly splits: readonly Split[];
}

/** One side of a join. Its watermark is computed from those of its splits. */
export class JoinSide {
  readonly readers: readonly SplitReader[];
  readonly isProcessingTime: boolean;
  readonly #watermarks: readonly PartitionWatermark[];

  constructor(
    readonly side: Side,
    input: SideInput,
    counts: SideCounts,
    clock: Clock,
  ) {
    this.readers = input.splits.map((split) => new SplitReader(side, split, input, counts, clock));
    this.isProcessingTime = input.policy === undefined;
    this.#watermarks = this.readers.map(({ watermark }) => watermark);
  }

  get hasEnded(): boolean {
    return this.readers.every(({ end }) => end !== undefined);
  }

  /** Returns the lowest watermark of the splits that are not idle or, if all are idle, the highest. */
  watermarkAt(nowMs: number): number {
    const all = this.#watermarks;
    if (all.length === 1) return all[0]!.watermarkMs;
    return findLowestWatermark(all, nowMs) ?? Math.max(...all.map(({ watermarkMs }) => watermarkMs));
  }

  isIdleAt(nowMs: number): boolean {
    return findLowestWatermark(this.#watermarks, nowMs) === undefined;
  }
}
