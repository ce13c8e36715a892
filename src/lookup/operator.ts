// The async operator. It never waits itself: input batches are pushed in, finished batches are polled out, and it
// calls back when polling again is worthwhile. Every input item comes out exactly once.

import { upTo } from "../base/bytes.js";
import { NO_RECORD_ERRORS } from "../base/errors.js";
import type { Batch, InFlightBatch, InputBatch } from "../model/batch.js";
import type { Stage } from "./stage.js";
import type { Order } from "./stage-task.js";
import { TaskQueue } from "./task-queue.js";

export interface OperatorSpec {
  readonly stages: readonly Stage[];
  readonly order: Order;
  /** The maximum number of input events in flight. */
  readonly capacity: number;
}

/** The interface that a run drives: a single operator, or the operators of several threads combined. */
export interface Operator<B> {
  readonly isEmpty: boolean;
  /** How many events may be pushed. */
  readonly room: number;
  push(inputBatch: InputBatch<B>): void;
  poll(): InFlightBatch<B> | undefined;
}

/** `notify` is called when polling again is worthwhile. */
export type OperatorFactory<B> = (notify: () => void) => Operator<B>;

export class AsyncOperator<B extends Batch<B>> implements Operator<B> {
  /** One queue for each stage. */
  readonly #queues: TaskQueue<B>[];
  #inFlightEvents = 0;

  constructor(
    private readonly spec: OperatorSpec,
    notify: () => void,
  ) {
    this.#queues = spec.stages.map(() => new TaskQueue(spec.order, notify));
  }

  get isEmpty(): boolean {
    return this.#inFlightEvents === 0;
  }

  get room(): number {
    return this.#isFull(0) ? 0 : this.spec.capacity - this.#inFlightEvents;
  }

  push(inputBatch: InputBatch<B>): void {
    const { batch, count } = inputBatch;
    const indexes = batch.count === count ? batch.origins : upTo(count);
    this.#start(0, { inputBatch, indexes, batch, failures: NO_RECORD_ERRORS });
    // Count only after the start, so that a throw there cannot leave the run waiting for items that never entered.
    this.#inFlightEvents += count;
  }

  poll(): InFlightBatch<B> | undefined {
    const inFlight = this.#pull(this.#queues.length - 1);
    this.#inFlightEvents -= inFlight?.indexes.length ?? 0;
    return inFlight;
  }

  /** Refills a stage from the previous one, and returns a batch that the stage has finished, if any. */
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
    return this.#queues[stage]!.sizeBytes >= this.spec.stages[stage]!.maxBytes;
  }

  #start(stage: number, inFlight: InFlightBatch<B>): void {
    this.#queues[stage]!.add(inFlight, (onProgress) => this.spec.stages[stage]!.process(inFlight, onProgress));
  }
}
