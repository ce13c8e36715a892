import type { JoinCounters, JoinStats } from "../joins/driver/counters.js";
import type { InFlightBatch } from "../lookup/parcel.js";
import type { StepCounters, StepStats } from "../lookup/step-counters.js";
import type { Batch, InputBatch } from "../model/batch.js";
import type { PartitionStats } from "../model/log-records.js";

/** Always, `in = processed + filtered + rejected + pending`. */
export interface EventCounts {
  /** The events read. */
  readonly in: number;
  /** Those whose results have been handed over. */
  readonly processed: number;
  /** Those dropped by `how: inner` or by a `map`. */
  readonly filtered: number;
  readonly rejected: number;
  /** Those under way, and those that a run left behind when it was stopped or met an outage. */
  readonly pending: number;
}

/** A pipeline's counters. In a join, an event is `processed` once it has been in a result, and `filtered` if it never is. */
export interface PipelineStats extends EventCounts {
  /** The results, which `explode` can make more than `processed`. */
  readonly out: number;
  readonly steps: readonly StepStats[];
  readonly join?: JoinStats;
  readonly kafka?: KafkaStats;
}

/** Of a pipeline that reads Kafka. */
export interface KafkaStats {
  /** Those that this process reads. */
  readonly partitions: readonly PartitionStats[];
  /** The outage that it waits for, if any. */
  readonly paused?: string | undefined;
}

/** Accounts for every event of a pipeline, across all its runs. */
export class PipelineCounters {
  readonly #counts = { in: 0, processed: 0, filtered: 0, rejected: 0 };
  #out = 0;
  /** Set while a run reads Kafka. */
  kafka: (() => KafkaStats) | undefined;

  /** With a `join`, what it admits and settles is the join's results. */
  constructor(
    private readonly stepCounters: readonly StepCounters[],
    private readonly join?: JoinCounters,
  ) {}

  admit<B extends Batch<B>>({ batch, isAccounted }: InputBatch<B>): void {
    if (!isAccounted) this.#counts.in += batch.count;
  }

  /** Call it once the parcel's results and rejects have been handed over. */
  settle<B extends Batch<B>>({ inputBatch, indexes, batch, failures, tombstones }: InFlightBatch<B>): void {
    if (inputBatch.isAccounted) return;
    const { origins } = batch;
    let processed = tombstones?.length ?? 0;
    for (let i = 0; i < origins.length; i++) if (i === 0 || origins[i] !== origins[i - 1]) processed++;
    this.#counts.processed += processed;
    this.#counts.rejected += failures.size;
    this.#counts.filtered += indexes.length - processed - failures.size;
    this.#out += batch.count + (tombstones?.length ?? 0);
  }

  stats(): PipelineStats {
    const counts = this.#counts;
    const pending = counts.in - counts.processed - counts.filtered - counts.rejected;
    const rest = {
      out: this.#out,
      steps: this.stepCounters.map((counters) => counters.stats()),
      ...(this.kafka && { kafka: this.kafka() }),
    };
    if (this.join === undefined) return { ...counts, pending, ...rest };
    return { ...this.join.counts(), ...rest, join: this.join.stats({ ...counts, pending }) };
  }
}
