import { formatTime } from "../../base/time/reader.js";
import type { EventCounts } from "../../model/io.js";
import type { Join } from "../join.js";
import { LEFT, RIGHT, SIDES, type Side } from "../strategies/strategy.js";
import { KeySamples } from "./key-samples.js";

export interface SideStats {
  /** The number of events read, and the number of those that were rejected as late. */
  readonly in: number;
  readonly late: number;
  /** The number of events in the join's state. */
  readonly held: number;
  /** The side's watermark in ISO 8601, while it is finite. */
  readonly watermark?: string;
}

export interface JoinStats {
  readonly left: SideStats;
  readonly right: SideStats;
  /** Bytes of memory that the join's state uses. */
  readonly bytes: number;
  /** The outcomes of the join's results in the pipeline's steps. */
  readonly results: EventCounts;
}

export interface SideCounts {
  in: number;
  late: number;
  rejected: number;
  /** The key samples, which both sides share. */
  readonly samples: KeySamples;
}

/** Accounts for the events of both sides of a pipeline's join, across all its runs. */
export class JoinCounters {
  readonly samples = new KeySamples();
  readonly sides: readonly SideCounts[] = SIDES.map(() => ({ in: 0, late: 0, rejected: 0, samples: this.samples }));
  readonly #running = new Set<Join>();
  /** The totals of the runs that have ended. */
  readonly #ended = { processed: 0, filtered: 0, matches: 0 };
  /** The events that were pending in a checkpoint, which count as read. */
  #restored = 0;

  register(join: Join): void {
    this.#running.add(join);
    this.#restored += join.pending;
  }

  unregister(join: Join): void {
    if (!this.#running.delete(join)) return;
    this.#ended.processed += join.outcomes.processed;
    this.#ended.filtered += join.outcomes.filtered;
    this.#ended.matches += join.matches;
  }

  counts(): EventCounts {
    const [left, right] = [this.sides[LEFT]!, this.sides[RIGHT]!];
    const processed = this.#ended.processed + this.#sum(({ outcomes }) => outcomes.processed);
    const filtered = this.#ended.filtered + this.#sum(({ outcomes }) => outcomes.filtered);
    const [read, rejected] = [left.in + right.in + this.#restored, left.rejected + right.rejected];
    return { in: read, processed, filtered, rejected, pending: read - processed - filtered - rejected };
  }

  stats(results: EventCounts): JoinStats {
    const bytes = this.#sum((join) => join.sizeBytes);
    return { left: this.#computeStats(LEFT), right: this.#computeStats(RIGHT), bytes, results };
  }

  /** Returns whether each side has had at least `minEvents` valid events, and there has been no match. */
  hasNeverMatched(minEvents: number): boolean {
    const matches = this.#ended.matches + this.#sum((join) => join.matches);
    return matches === 0 && this.sides.every((side) => side.in - side.rejected >= minEvents);
  }

  #computeStats(side: Side): SideStats {
    const { in: read, late } = this.sides[side]!;
    const watermarkMs = Math.min(...Array.from(this.#running, (join) => join.watermarkOf(side)));
    const watermark = Number.isFinite(watermarkMs) && { watermark: formatTime(watermarkMs) };
    return { in: read, late, held: this.#sum((join) => join.countHeld(side)), ...watermark };
  }

  #sum(read: (join: Join) => number): number {
    return [...this.#running].reduce((sum, join) => sum + read(join), 0);
  }
}
