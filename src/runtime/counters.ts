import type { JoinCounters, JoinStats } from "../joins/driver/counters.js";
import type { StepCounters, StepStats } from "../lookup/step-counters.js";
import type { Batch, InFlightBatch, InputBatch } from "../model/batch.js";
import type { EventCounts } from "../model/io.js";
import type { KafkaStats } from "../model/log-records.js";

/** A pipeline's counters. A join's event is `processed` once it is in a result, and `filtered` if it never is. */
export interface PipelineStats extends EventCounts {
  /** The number of results, which can exceed `processed` after an `explode`. */
  readonly out: number;
  readonly steps: readonly StepStats[];
  readonly join?: JoinStats;
  readonly kafka?: KafkaStats;
}

/** Accounts for every event of a pipeline, across all its runs. */
export class PipelineCounters {
  readonly #counts: Record<"in" | "processed" | "filtered" | "rejected" | "out", number>;
  /** `stats` is set while a run reads Kafka. */
  readonly kafka: { stats?: (() => KafkaStats) | undefined };

  /**
   * With a `join`, the events that are counted here are the join's results. The counts are shared with `previous`, the
   * pipeline's counters before a config reload, whose runs may still be going.
   */
  constructor(
    readonly steps: readonly StepCounters[],
    readonly join?: JoinCounters,
    previous?: PipelineCounters,
  ) {
    this.#counts = previous ? previous.#counts : { in: 0, processed: 0, filtered: 0, rejected: 0, out: 0 };
    this.kafka = previous?.kafka ?? {};
  }

  countRead({ count, rejects }: InputBatch<unknown>): void {
    if (rejects === undefined) this.#counts.in += count;
  }

  countCompleted<B extends Batch<B>>(inFlight: InFlightBatch<B>): void {
    const { inputBatch, indexes, batch, failures, tombstonesWritten = 0 } = inFlight;
    if (inputBatch.rejects !== undefined) return;
    const { origins } = batch;
    let processed = tombstonesWritten;
    for (let i = 0; i < origins.length; i++) if (i === 0 || origins[i] !== origins[i - 1]) processed++;
    this.#counts.processed += processed;
    this.#counts.rejected += failures.size;
    this.#counts.filtered += indexes.length - processed - failures.size;
    this.#counts.out += batch.count + tombstonesWritten;
  }

  stats(): PipelineStats {
    const { out, ...counts } = this.#counts;
    const pending = counts.in - counts.processed - counts.filtered - counts.rejected;
    const steps = this.steps.map((step) => step.stats());
    const rest = { out, steps, ...(this.kafka.stats && { kafka: this.kafka.stats() }) };
    if (this.join === undefined) return { ...counts, pending, ...rest };
    return { ...this.join.counts(), ...rest, join: this.join.stats({ ...counts, pending }) };
  }
}
