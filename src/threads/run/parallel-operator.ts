// Several operators as one. Each takes whole arrivals, and with `order: input` they come out as they went in.

import type { Operating } from "../../lookup/operator.js";
import type { Parcel } from "../../lookup/parcel.js";
import type { Order } from "../../lookup/stage-task.js";
import type { Arrival, Batch } from "../../model/batch.js";
import { MAX_WAITING_BYTES } from "./protocol.js";

/** Less room than this share of the capacity is not offered, since it would cut a chunk of input in two. */
const LEAST_ROOM_SHARE = 1 / 3;

export class Spread<B extends Batch<B>> implements Operating<B> {
  readonly #own: Eager<B>;
  /** The arrivals inside, oldest first, each with the number of its events that have not left. */
  readonly #inside = new Map<Arrival<B>, { readonly operator: Operating<B>; left: number }>();

  /** This thread also reads and writes, so its `own` operator gets only what the others have no room for. */
  constructor(
    own: Operating<B>,
    private readonly others: readonly Operating<B>[],
    private readonly spec: { readonly order: Order; readonly capacity: number },
  ) {
    this.#own = new Eager(own);
  }

  get isEmpty(): boolean {
    return this.#inside.size === 0;
  }

  get room(): number {
    const room = Math.max(this.#own.room, this.#freest().room);
    return room >= this.spec.capacity * LEAST_ROOM_SHARE ? room : 0;
  }

  push(arrival: Arrival<B>): void {
    const other = this.#freest();
    const left = arrival.batch.count;
    const operator = other.room >= left ? other : this.#own;
    operator.push(arrival);
    this.#inside.set(arrival, { operator, left });
  }

  poll(): Parcel<B> | undefined {
    this.#own.workAhead();
    const parcel = this.#next();
    if (parcel === undefined) return undefined;
    const entry = this.#inside.get(parcel.arrival)!;
    entry.left -= parcel.inputs.length;
    if (entry.left === 0) this.#inside.delete(parcel.arrival);
    return parcel;
  }

  #next(): Parcel<B> | undefined {
    for (const { operator } of this.#inside.values()) {
      const parcel = operator.poll();
      if (parcel !== undefined || this.spec.order === "input") return parcel;
    }
    return undefined;
  }

  #freest(): Operating<B> {
    return this.others.reduce((best, other) => (other.room > best.room ? other : best));
  }
}

/** An operator that finishes its events before it is their turn, as one in another thread does. */
class Eager<B extends Batch<B>> implements Operating<B> {
  readonly #finished: Parcel<B>[] = [];
  #events = 0;
  #sizeBytes = 0;

  constructor(private readonly operator: Operating<B>) {}

  get isEmpty(): boolean {
    return this.operator.isEmpty && this.#finished.length === 0;
  }

  get room(): number {
    return this.#sizeBytes >= MAX_WAITING_BYTES ? 0 : this.operator.room - this.#events;
  }

  push(arrival: Arrival<B>): void {
    this.operator.push(arrival);
  }

  workAhead(): void {
    while (this.#sizeBytes < MAX_WAITING_BYTES) {
      const parcel = this.operator.poll();
      if (parcel === undefined) return;
      this.#finished.push(parcel);
      this.#events += parcel.inputs.length;
      this.#sizeBytes += parcel.batch.sizeBytes;
    }
  }

  poll(): Parcel<B> | undefined {
    const parcel = this.#finished.shift();
    this.#events -= parcel?.inputs.length ?? 0;
    this.#sizeBytes -= parcel?.batch.sizeBytes ?? 0;
    return parcel;
  }
}
