import { upTo } from "../base/bytes.js";
import { RecordError } from "../base/errors.js";
import { bisect } from "../base/search.js";
import { formatSize } from "../base/units.js";
import { type Batch, type EventFailure, type InFlightBatch, selectByOrigin } from "../model/batch.js";
import type { StageProcessor } from "./stage.js";

export type Order = "input" | "any";

/** A range of positions in an in-flight batch's `indexes`, from `from` up to `to`. */
type IndexRange = readonly [from: number, to: number];

/** Output batches are cut at about this size, so that large rows or an `explode` cannot make one batch gigabytes. */
const TARGET_BATCH_BYTES = 2 ** 22;
const MAX_RESULT_BYTES = 2 ** 28;

/** One in-flight batch in one stage. The batch leaves the stage in parts, as its events become ready. */
export class StageTask<B extends Batch<B>> {
  /** The number of events that have not left the stage. */
  events: number;
  #remaining: IndexRange[];
  /** The item at position `i` has the events from `firsts[i]` up to `firsts[i + 1]`. */
  readonly #firstEventOfItem: Uint32Array;
  /** For each event, 1 if it was filtered or has failed. */
  readonly #dropped: Uint8Array;

  constructor(
    readonly inFlight: InFlightBatch<B>,
    private readonly processor: StageProcessor<B>,
  ) {
    const { indexes, batch } = inFlight;
    this.events = batch.count;
    this.#remaining = [[0, indexes.length]];
    this.#firstEventOfItem =
      indexes === batch.origins ? upTo(indexes.length + 1) : findFirstEvents(indexes, batch.origins);
    this.#dropped = new Uint8Array(batch.count);
  }

  get isDone(): boolean {
    return this.#remaining.length === 0;
  }

  /** Returns the items that are ready. With `order: input`, only those before the first waiting item are returned. */
  take(order: Order): InFlightBatch<B> | undefined {
    const { ready, bytes } = this.#pickReady(order);
    if (ready.length === 0) return undefined;
    const inFlight = this.#finish(ready, bytes > MAX_RESULT_BYTES);
    if (this.isDone) {
      this.processor.release();
      // The input owns its original batch, since a reject may still quote it.
      if (this.inFlight.batch !== this.inFlight.inputBatch.batch) this.inFlight.batch.release();
    }
    return inFlight;
  }

  /** Removes ready items from `#remaining` until the batch is full or, with `order: input`, an item is waiting. */
  #pickReady(order: Order): { ready: IndexRange[]; bytes: number } {
    const ready: IndexRange[] = [];
    const left: IndexRange[] = [];
    let bytes = 0;
    let isStopped = false;
    const remaining = this.#remaining;
    const [low, high] = this.#findCandidates(order);
    const first = bisect(remaining.length, (i) => remaining[i]![1] > low);
    const last = bisect(remaining.length, (i) => remaining[i]![0] >= high);
    for (const [start, end] of remaining.slice(first, last)) {
      // Every position before this one has been added to `ready` or to `left`.
      let handled = start;
      const stop = Math.min(end, high);
      for (let from = Math.max(start, low); from < stop && !isStopped; ) {
        const waiting = this.#firstWaiting(from, stop);
        const { to, sizeBytes } = this.#fit(from, waiting, TARGET_BATCH_BYTES - bytes, ready.length === 0 ? 1 : 0);
        if (to > from) {
          if (handled < from) left.push([handled, from]);
          ready.push([from, to]);
          bytes += sizeBytes;
          handled = to;
        }
        isStopped = order === "input" || to < waiting;
        from = waiting + 1;
      }
      if (handled < end) left.push([handled, end]);
    }
    if (ready.length > 0) this.#remaining = remaining.slice(0, first).concat(left, remaining.slice(last));
    return { ready, bytes };
  }

  /** Returns the positions of the items that may be ready. */
  #findCandidates(order: Order): IndexRange {
    const firsts = this.#firstEventOfItem;
    const count = firsts.length - 1;
    const events = order === "any" ? this.processor.takeNewlyReady?.() : undefined;
    if (events === undefined) return [0, count];
    // The range takes in the items without events at each of its ends.
    return [
      bisect(count, (item) => firsts[item + 1]! >= events[0]),
      bisect(count, (item) => firsts[item]! > events[1]),
    ];
  }

  /** Halves a range of ready items until it fits or has only `minItems`, so an oversized item gets its own batch. */
  #fit(from: number, end: number, roomBytes: number, minItems: number): { to: number; sizeBytes: number } {
    for (let to = end; ; to = from + ((to - from) >> 1)) {
      const sizeBytes = to === from ? 0 : this.#estimateBytes(from, to);
      if (sizeBytes <= roomBytes || to <= from + minItems) return { to, sizeBytes };
    }
  }

  #firstWaiting(from: number, to: number): number {
    const firsts = this.#firstEventOfItem;
    const event = this.processor.firstWaiting(firsts[from]!, firsts[to]!);
    if (event === firsts[to]) return to;
    let position = from;
    while (firsts[position + 1]! <= event) position++;
    return position;
  }

  #estimateBytes(from: number, to: number): number {
    return this.processor.estimateBytes(this.#firstEventOfItem[from]!, this.#firstEventOfItem[to]!);
  }

  #finish(ready: readonly IndexRange[], isTooLarge: boolean): InFlightBatch<B> {
    const { inputBatch, batch, failures: earlierFailures } = this.inFlight;
    const indexes = this.#listIndexes(ready);
    const failures = new Map<number, EventFailure>();
    if (earlierFailures.size > 0)
      for (const index of indexes) if (earlierFailures.has(index)) failures.set(index, earlierFailures.get(index)!);
    const drop = (event: number, failure?: EventFailure): void => {
      this.#dropped[event] = 1;
      if (failure !== undefined && !failures.has(batch.origins[event]!)) failures.set(batch.origins[event]!, failure);
    };
    for (const [from, to] of ready) {
      this.processor.classify(this.#firstEventOfItem[from]!, this.#firstEventOfItem[to]!, drop);
      this.events -= this.#firstEventOfItem[to]! - this.#firstEventOfItem[from]!;
    }
    let kept = this.#listKeptEvents(ready);
    if (isTooLarge && kept.length > 0) drop(kept[0]!, createTooLargeError());
    // An exploded event is rejected as a whole, whether the failure is found before or while its results are built.
    if (failures.size > 0) kept = kept.filter((event) => !failures.has(batch.origins[event]!));
    const failedBefore = failures.size;
    let results = this.processor.buildResults(kept, drop);
    if (failures.size > failedBefore) results = selectByOrigin(results, (origin) => !failures.has(origin));
    return { inputBatch, indexes, failures, batch: results };
  }

  #listIndexes(ranges: readonly IndexRange[]): Uint32Array {
    const { indexes } = this.inFlight;
    if (ranges.length === 1) return indexes.subarray(...ranges[0]!);
    const chosen = new Uint32Array(indexes.length);
    let count = 0;
    for (const [from, to] of ranges)
      for (let position = from; position < to; position++) chosen[count++] = indexes[position]!;
    return chosen.subarray(0, count);
  }

  #listKeptEvents(ranges: readonly IndexRange[]): Uint32Array {
    const firsts = this.#firstEventOfItem;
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

function findFirstEvents(indexes: Uint32Array, origins: Uint32Array): Uint32Array {
  const firsts = new Uint32Array(indexes.length + 1);
  for (let position = 0, event = 0; position < indexes.length; position++) {
    while (event < origins.length && origins[event] === indexes[position]) event++;
    firsts[position + 1] = event;
  }
  return firsts;
}

function createTooLargeError(): RecordError {
  const fix = 'Keep fewer "columns", or lower limits.maxRowsPerKey.';
  return new RecordError("too-large", `With its rows, the event would pass ${formatSize(MAX_RESULT_BYTES)}. ${fix}`);
}
