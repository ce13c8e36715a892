// Combines several operators into one. Each gets whole input batches, which `order: input` emits in their order.

import type { Operator } from "../../lookup/operator.js";
import type { Order } from "../../lookup/stage-task.js";
import type { Batch, InFlightBatch, InputBatch } from "../../model/batch.js";
import { MAX_WAITING_BYTES } from "./protocol.js";

/** Less room than this share of the capacity is not offered, since it would cut a chunk of input in two. */
const MIN_ROOM_SHARE = 1 / 3;

export type ChildOperator<B> = Omit<Operator<B>, "isEmpty">;

export class ParallelOperator<B extends Batch<B>> implements Operator<B> {
  readonly #own: EagerOperator<B>;
  /** The input batches in flight, oldest first, each with the number of its events that have not been emitted. */
  readonly #batches = new Map<InputBatch<B>, { readonly operator: ChildOperator<B>; left: number }>();

  /** This thread also reads and writes, so its `own` operator gets only what the others have no room for. */
  constructor(
    own: Operator<B>,
    private readonly others: readonly ChildOperator<B>[],
    private readonly spec: { readonly order: Order; readonly capacity: number },
  ) {
    this.#own = new EagerOperator(own);
  }

  get isEmpty(): boolean {
    return this.#batches.size === 0;
  }

  get room(): number {
    const room = Math.max(this.#own.room, this.#findLeastBusy().room);
    return room >= this.spec.capacity * MIN_ROOM_SHARE ? room : 0;
  }

  push(inputBatch: InputBatch<B>): void {
    const other = this.#findLeastBusy();
    const left = inputBatch.count;
    const operator = other.room >= left ? other : this.#own;
    operator.push(inputBatch);
    this.#batches.set(inputBatch, { operator, left });
  }

  poll(): InFlightBatch<B> | undefined {
    this.#own.workAhead();
    const inFlight = this.#next();
    if (inFlight === undefined) return undefined;
    const entry = this.#batches.get(inFlight.inputBatch)!;
    entry.left -= inFlight.indexes.length;
    if (entry.left === 0) this.#batches.delete(inFlight.inputBatch);
    return inFlight;
  }

  #next(): InFlightBatch<B> | undefined {
    for (const { operator } of this.#batches.values()) {
      const inFlight = operator.poll();
      if (inFlight !== undefined || this.spec.order === "input") return inFlight;
    }
    return undefined;
  }

  #findLeastBusy(): ChildOperator<B> {
    return this.others.reduce((best, other) => (other.room > best.room ? other : best));
  }
}

/** An operator that finishes its events ahead of their turn and buffers them, as a worker's operator does. */
class EagerOperator<B extends Batch<B>> implements ChildOperator<B> {
  readonly #finished: InFlightBatch<B>[] = [];
  #events = 0;
  #sizeBytes = 0;

  constructor(private readonly operator: Operator<B>) {}

  get room(): number {
    return this.#sizeBytes >= MAX_WAITING_BYTES ? 0 : this.operator.room - this.#events;
  }

  push(inputBatch: InputBatch<B>): void {
    this.operator.push(inputBatch);
  }

  workAhead(): void {
    while (this.#sizeBytes < MAX_WAITING_BYTES) {
      const inFlight = this.operator.poll();
      if (inFlight === undefined) return;
      this.#finished.push(inFlight);
      this.#events += inFlight.indexes.length;
      this.#sizeBytes += inFlight.batch.sizeBytes;
    }
  }

  poll(): InFlightBatch<B> | undefined {
    const inFlight = this.#finished.shift();
    this.#events -= inFlight?.indexes.length ?? 0;
    this.#sizeBytes -= inFlight?.batch.sizeBytes ?? 0;
    return inFlight;
  }
}
