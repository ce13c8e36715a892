// The async operator. It never waits itself: events are pushed in, finished parcels are polled out, and it gives
// notice when polling again is worthwhile. Every input event comes out exactly once, in one parcel.
import { getHeapStatistics } from "node:v8";
import { NO_FAULTS } from "../base/errors.js";
import type { Arrival, Batch } from "../model/batch.js";
import type { Stage } from "../model/stage.js";
import type { Parcel } from "./parcel.js";
import type { Order } from "./stage-task.js";
import type { Tally } from "./step-counters.js";
import { LookupWork } from "./steps/lookup/processor.js";
import { MapWork } from "./steps/map.js";
import { JobQueue } from "./task-queue.js";

export interface OperatorSpec {
  readonly stages: readonly Stage[];
  /** By step. */
  readonly tallies: readonly Tally[];
  readonly order: Order;
  /** The most input events inside at once. */
  readonly capacity: number;
}

/** What a run drives: one operator, or those of several threads. */
export interface Operating<B> {
  readonly isEmpty: boolean;
  /** How many events may be pushed. */
  readonly room: number;
  push(arrival: Arrival<B>): void;
  poll(): Parcel<B> | undefined;
}

/** `notify` is called when polling again is worthwhile. */
export type OperatorOf<B> = (notify: () => void) => Operating<B>;

/** A stage that holds this much takes no more, so that memory is bounded however large the events are. */
const MAX_STAGE_BYTES = 2 ** 26;
/** A map's events are objects on the heap, which may take twenty times as much as their text. */
const MAX_MAPPED_BYTES = Math.min(MAX_STAGE_BYTES, getHeapStatistics().heap_size_limit / 128);

export class Operator<B extends Batch<B>> implements Operating<B> {
  /** By stage. */
  readonly #queues: JobQueue<B>[];
  #inside = 0;

  constructor(
    private readonly spec: OperatorSpec,
    notify: () => void,
  ) {
    this.#queues = spec.stages.map(() => new JobQueue(spec.order, notify));
  }

  get isEmpty(): boolean {
    return this.#inside === 0;
  }

  get room(): number {
    return this.#isFull(0) ? 0 : this.spec.capacity - this.#inside;
  }

  push(arrival: Arrival<B>): void {
    const { batch } = arrival;
    this.#start(0, { arrival, inputs: batch.origins, batch, problems: NO_FAULTS });
    // Only now, or a fault of our own would leave the run waiting for events that are not inside.
    this.#inside += batch.count;
  }

  poll(): Parcel<B> | undefined {
    const parcel = this.#pull(this.#queues.length - 1);
    this.#inside -= parcel?.inputs.length ?? 0;
    return parcel;
  }

  /** Fills a stage from the one before it, and takes what it has finished. */
  #pull(stage: number): Parcel<B> | undefined {
    const queue = this.#queues[stage]!;
    // After an `explode`, a stage can hold many more events than came in.
    while (stage > 0 && queue.events < this.spec.capacity && !this.#isFull(stage)) {
      const parcel = this.#pull(stage - 1);
      if (parcel === undefined) break;
      this.#start(stage, parcel);
    }
    return queue.take();
  }

  #isFull(stage: number): boolean {
    return (
      this.#queues[stage]!.sizeBytes >= (this.spec.stages[stage]!.kind === "map" ? MAX_MAPPED_BYTES : MAX_STAGE_BYTES)
    );
  }

  #start(position: number, parcel: Parcel<B>): void {
    const stage = this.spec.stages[position]!;
    const start = (onProgress: () => void) =>
      stage.kind === "map"
        ? new MapWork(stage, parcel.batch, onProgress)
        : new LookupWork(stage, parcel, this.spec.tallies, onProgress);
    this.#queues[position]!.add(parcel, start);
  }
}
