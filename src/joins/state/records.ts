// Events as a join keeps them, and what becomes of each.
//
// A record is a block of the heap: three words (its marks, the length of its event, and that of its tag), the event's
// bytes, and the tag's. The marks are twice the number of its partners, and one more once it has been in a result.
import type { SlabAllocator } from "../../state/memory/slab-allocator.js";
import type { SideEvents } from "../strategies/strategy.js";

const HEADER_BYTES = 12;

export interface Outcomes {
  processed: number;
  filtered: number;
}

/** Records are given by their addresses. */
export class RecordStore {
  /** Those that have been discarded. Results that are listed may still point into them. */
  readonly #discarded: number[] = [];
  discardedBytes = 0;

  constructor(
    private readonly heap: SlabAllocator,
    private readonly outcomes: Outcomes,
  ) {}

  create({ bytes, spans, tags }: SideEvents, event: number): number {
    const text = bytes.subarray(spans[event * 2], spans[event * 2 + 1]);
    return this.#write(text, tags?.bytes.subarray(tags.bounds[event], tags.bounds[event + 1]), 0);
  }

  /** A text of the join's own, which lasts until the results that are listed have been taken. */
  temporary(text: string): number {
    const record = this.#write(Buffer.from(text), undefined, 1);
    this.#discarded.push(record);
    return record;
  }

  /** A copy of what `wholeOf` gave. */
  restore(whole: Buffer): number {
    const record = this.heap.allocate(whole.length);
    this.heap.kernel.bytes.set(whole, record);
    return record;
  }

  startOf(record: number): number {
    return record + HEADER_BYTES;
  }

  /** Where its event ends, and its tag starts. */
  endOf(record: number): number {
    return record + HEADER_BYTES + this.heap.kernel.words[(record >>> 2) + 1]!;
  }

  sizeOf(record: number): number {
    const { words } = this.heap.kernel;
    return HEADER_BYTES + words[(record >>> 2) + 1]! + words[(record >>> 2) + 2]!;
  }

  /** A view, which is good until the heap next allocates. */
  wholeOf(record: number): Buffer {
    return this.heap.kernel.bytes.subarray(record, record + this.sizeOf(record));
  }

  /** As `wholeOf`. */
  tagOf(record: number): Buffer {
    return this.heap.kernel.bytes.subarray(this.endOf(record), record + this.sizeOf(record));
  }

  partnersOf(record: number): number {
    return this.heap.kernel.words[record >>> 2]! >>> 1;
  }

  addPartners(record: number, count: number): void {
    this.heap.kernel.words[record >>> 2]! += count * 2;
  }

  hasAppeared(record: number): boolean {
    return (this.heap.kernel.words[record >>> 2]! & 1) === 1;
  }

  /** Notes that it is in a result. */
  show(record: number): void {
    if (this.hasAppeared(record)) return;
    this.heap.kernel.words[record >>> 2]! |= 1;
    this.outcomes.processed++;
  }

  discard(record: number): void {
    if (!this.hasAppeared(record)) this.outcomes.filtered++;
    this.#discarded.push(record);
    this.discardedBytes += this.sizeOf(record);
  }

  /** Call it when no result is listed. */
  freeDiscarded(): void {
    for (const record of this.#discarded) this.heap.free(record, this.sizeOf(record));
    this.#discarded.length = 0;
    this.discardedBytes = 0;
  }

  #write(text: Buffer, tag: Buffer | undefined, marks: number): number {
    const record = this.heap.allocate(HEADER_BYTES + text.length + (tag?.length ?? 0));
    const { words, bytes } = this.heap.kernel;
    words[record >>> 2] = marks;
    words[(record >>> 2) + 1] = text.length;
    words[(record >>> 2) + 2] = tag?.length ?? 0;
    bytes.set(text, record + HEADER_BYTES);
    if (tag !== undefined) bytes.set(tag, record + HEADER_BYTES + text.length);
    return record;
  }
}

/** Whether some bytes could be what `wholeOf` gave. */
export function isWholeRecord(whole: Buffer): boolean {
  return whole.length >= HEADER_BYTES && whole.length === HEADER_BYTES + whole.readUInt32LE(4) + whole.readUInt32LE(8);
}
