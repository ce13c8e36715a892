import { upTo } from "../base/bytes.js";
import { RecordError } from "../base/errors.js";
import { formatSize } from "../base/units.js";
import type { Batch, EventFailure } from "../model/batch.js";
import { type InFlightBatch, selectByOrigin } from "../model/batch.js";
import type { StageProcessor } from "./stage.js";

export type Order = "input" | "any";

/** Positions in a parcel's `indexes`, from `from` up to `to`. */
type IndexRange = readonly [from: number, to: number];

/** A parcel ends at about this size, so that large rows or an `explode` cannot turn one batch into gigabytes. */
const TARGET_BATCH_BYTES = 2 ** 22;
const MAX_RESULT_BYTES = 2 ** 28;

/** A parcel in one stage. It leaves in parts, as its events become ready. */
export class StageTask<B extends Batch<B>> {
  /** The events that have not left. */
  events: number;
  #remaining: IndexRange[];
  /** The input at position `i` has the events from `firsts[i]` up to `firsts[i + 1]`. */
  readonly #firsts: Uint32Array;
  /** By event, 1 if it does not go on. */
  readonly #dropped: Uint8Array;

  constructor(
    readonly inFlight: InFlightBatch<B>,
    private readonly work: StageProcessor<B>,
  ) {
    const { indexes, batch } = inFlight;
    this.events = batch.count;
    this.#remaining = [[0, indexes.length]];
    this.#firsts = indexes === batch.origins ? upTo(indexes.length + 1) : firstsOf(indexes, batch.origins);
    this.#dropped = new Uint8Array(batch.count);
  }

  get isDone(): boolean {
    return this.#remaining.length === 0;
  }

  /** The inputs that are ready: all of them, or in input order those before the first that is not. */
  take(order: Order): InFlightBatch<B> | undefined {
    const { ready, bytes } = this.#pick(order);
    if (ready.length === 0) return undefined;
    const inFlight = this.#finish(ready, bytes > MAX_RESULT_BYTES);
    if (this.isDone) {
      this.work.release();
      // What an input gave is its own, since a reject may yet quote it.
      if (this.inFlight.batch !== this.inFlight.inputBatch.batch) this.inFlight.batch.release();
    }
    return inFlight;
  }

  /** Takes ready inputs out of those that remain, until the parcel is full or, in input order, one is not ready. */
  #pick(order: Order): { ready: IndexRange[]; bytes: number } {
    const ready: IndexRange[] = [];
    const left: IndexRange[] = [];
    let bytes = 0;
    let isOver = false;
    for (const [start, end] of this.#remaining) {
      // All of the range before this has gone into one list or the other.
      let sorted = start;
      for (let from = start; from < end && !isOver; ) {
        const waiting = this.#firstWaiting(from, end);
        const { to, weight } = this.#fit(from, waiting, TARGET_BATCH_BYTES - bytes, ready.length === 0 ? 1 : 0);
        if (to > from) {
          if (sorted < from) left.push([sorted, from]);
          ready.push([from, to]);
          bytes += weight;
          sorted = to;
        }
        isOver = order === "input" || to < waiting;
        from = waiting + 1;
      }
      if (sorted < end) left.push([sorted, end]);
    }
    this.#remaining = left;
    return { ready, bytes };
  }

  /** Halves a run of ready inputs until it fits, or has the `least` of them. So one that never fits gets a parcel of its own. */
  #fit(from: number, end: number, roomBytes: number, least: number): { to: number; weight: number } {
    for (let to = end; ; to = from + ((to - from) >> 1)) {
      const weight = to === from ? 0 : this.#estimateBytes(from, to);
      if (weight <= roomBytes || to <= from + least) return { to, weight };
    }
  }

  #firstWaiting(from: number, to: number): number {
    const firsts = this.#firsts;
    const event = this.work.firstWaiting(firsts[from]!, firsts[to]!);
    if (event === firsts[to]) return to;
    let position = from;
    while (firsts[position + 1]! <= event) position++;
    return position;
  }

  #estimateBytes(from: number, to: number): number {
    return this.work.estimateBytes(this.#firsts[from]!, this.#firsts[to]!);
  }

  #finish(ready: readonly IndexRange[], isTooLarge: boolean): InFlightBatch<B> {
    const { inputBatch, batch } = this.inFlight;
    const indexes = this.#inputsIn(ready);
    const failures = new Map<number, EventFailure>();
    for (const input of this.inFlight.failures.size > 0 ? indexes : []) {
      if (this.inFlight.failures.has(input)) failures.set(input, this.inFlight.failures.get(input)!);
    }
    const drop = (event: number, problem?: EventFailure): void => {
      this.#dropped[event] = 1;
      if (problem !== undefined && !failures.has(batch.origins[event]!)) failures.set(batch.origins[event]!, problem);
    };
    for (const [from, to] of ready) {
      this.work.classify(this.#firsts[from]!, this.#firsts[to]!, drop);
      this.events -= this.#firsts[to]! - this.#firsts[from]!;
    }
    let kept = this.#keptIn(ready);
    if (isTooLarge && kept.length > 0) drop(kept[0]!, resultTooLarge());
    // An exploded event is rejected whole, whether the problem shows before its results are made or only then.
    if (failures.size > 0) kept = kept.filter((event) => !failures.has(batch.origins[event]!));
    const known = failures.size;
    const made = this.work.finish(kept, drop);
    return {
      inputBatch,
      indexes,
      failures,
      batch: failures.size === known ? made : selectByOrigin(made, (origin) => !failures.has(origin)),
    };
  }

  #inputsIn(ranges: readonly IndexRange[]): Uint32Array {
    const { indexes } = this.inFlight;
    if (ranges.length === 1) return indexes.subarray(...ranges[0]!);
    const chosen = new Uint32Array(indexes.length);
    let count = 0;
    for (const [from, to] of ranges)
      for (let position = from; position < to; position++) chosen[count++] = indexes[position]!;
    return chosen.subarray(0, count);
  }

  #keptIn(ranges: readonly IndexRange[]): Uint32Array {
    const firsts = this.#firsts;
    const dropped = this.#dropped;
    const [start, end] = [firsts[ranges[0]![0]]!, firsts[ranges.at(-1)![1]]!];
    if (ranges.length === 1 && !dropped.subarray(start, end).includes(1)) return upTo(end).subarray(start);
    const kept = new Uint32Array(end - start);
    let count = 0;
    for (const [from, to] of ranges) {
      for (let event = firsts[from]!; event < firsts[to]!; event++) if (dropped[event] === 0) kept[count++] = event;
    }
    return kept.subarray(0, count);
  }
}

function firstsOf(indexes: Uint32Array, origins: Uint32Array): Uint32Array {
  const firsts = new Uint32Array(indexes.length + 1);
  for (let position = 0, event = 0; position < indexes.length; position++) {
    while (event < origins.length && origins[event] === indexes[position]) event++;
    firsts[position + 1] = event;
  }
  return firsts;
}

function resultTooLarge(): RecordError {
  const fix = 'Keep fewer "columns", or lower limits.maxRowsPerKey.';
  return new RecordError("too-large", `With its rows, the event would pass ${formatSize(MAX_RESULT_BYTES)}. ${fix}`);
}
