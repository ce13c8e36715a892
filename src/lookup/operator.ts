// The async operator. It never waits itself: events are pushed in, finished parcels are polled out, and it gives
// notice when polling again is worthwhile. Every input event comes out exactly once, in one parcel.
import { getHeapStatistics } from "node:v8";
import { NO_RECORD_ERRORS } from "../base/errors.js";
import type { Batch, InputBatch } from "../model/batch.js";
import type { Stage } from "../model/stage.js";
import type { InFlightBatch } from "./parcel.js";
import type { Order } from "./stage-task.js";
import type { StepCounters } from "./step-counters.js";
import { LookupProcessor } from "./steps/lookup/processor.js";
import { MapProcessor } from "./steps/map.js";
import { TaskQueue } from "./task-queue.js";

export interface OperatorSpec {
  readonly stages: readonly Stage[];
  /** By step. */
  readonly stepCounters: readonly StepCounters[];
  readonly order: Order;
  /** The most input events inside at once. */
  readonly capacity: number;
}

/** What a run drives: one operator, or those of several threads. */
export interface Operator<B> {
  readonly isEmpty: boolean;
  /** How many events may be pushed. */
  readonly room: number;
  push(inputBatch: InputBatch<B>): void;
  poll(): InFlightBatch<B> | undefined;
}

/** `notify` is called when polling again is worthwhile. */
export type OperatorFactory<B> = (notify: () => void) => Operator<B>;

/** A stage that holds this much takes no more, so that memory is bounded however large the events are. */
const MAX_STAGE_BYTES = 2 ** 26;
/** A map's events are objects on the heap, which may take twenty times as much as their text. */
const MAX_MAPPED_BYTES = Math.min(MAX_STAGE_BYTES, getHeapStatistics().heap_size_limit / 128);

export class AsyncOperator<B extends Batch<B>> implements Operator<B> {
  /** By stage. */
  readonly #queues: TaskQueue<B>[];
  #inside = 0;

  constructor(
    private readonly spec: OperatorSpec,
    notify: () => void,
  ) {
    this.#queues = spec.stages.map(() => new TaskQueue(spec.order, notify));
  }

  get isEmpty(): boolean {
    return this.#inside === 0;
  }

  get room(): number {
    return this.#isFull(0) ? 0 : this.spec.capacity - this.#inside;
  }

  push(inputBatch: InputBatch<B>): void {
    const { batch } = inputBatch;
    this.#start(0, { inputBatch, indexes: batch.origins, batch, failures: NO_RECORD_ERRORS });
    // Only now, or a fault of our own would leave the run waiting for events that are not inside.
    this.#inside += batch.count;
  }

  poll(): InFlightBatch<B> | undefined {
    const inFlight = this.#pull(this.#queues.length - 1);
    this.#inside -= inFlight?.indexes.length ?? 0;
    return inFlight;
  }

  /** Fills a stage from the one before it, and takes what it has finished. */
  #pull(stage: number): InFlightBatch<B> | undefined {
    const queue = this.#queues[stage]!;
    // After an `explode`, a stage can hold many more events than came in.
    while (stage > 0 && queue.events < this.spec.capacity && !this.#isFull(stage)) {
      const inFlight = this.#pull(stage - 1);
      if (inFlight === undefined) break;
      this.#start(stage, inFlight);
    }
    return queue.take();
  }

  #isFull(stage: number): boolean {
    return (
      this.#queues[stage]!.sizeBytes >= (this.spec.stages[stage]!.kind === "map" ? MAX_MAPPED_BYTES : MAX_STAGE_BYTES)
    );
  }

  #start(position: number, inFlight: InFlightBatch<B>): void {
    const stage = this.spec.stages[position]!;
    const start = (onProgress: () => void) =>
      stage.kind === "map"
        ? new MapProcessor(stage, inFlight.batch, onProgress)
        : new LookupProcessor(stage, inFlight, this.spec.stepCounters, onProgress);
    this.#queues[position]!.add(inFlight, start);
  }
}
