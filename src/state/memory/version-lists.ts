// Lists of records in the order of their times, in a heap. Adding or dropping at either end takes constant time.
//
// A line is four words, wherever its owner keeps them, and all 0 while it is empty: its block, the items that the
// block has room for, the position in it of the first item, and their number. An item is a time, and a record's
// address and length.
import type { SlabAllocator } from "./slab-allocator.js";

export const LINE_WORDS = 4;
const [BLOCK, ROOM, FIRST, COUNT] = [0, 1, 2, 3];
const ITEM_BYTES = 16;

/** Lines and items are given by their addresses. That of an item is good until its line changes. */
export class VersionLists {
  constructor(private readonly heap: SlabAllocator) {}

  countOf(line: number): number {
    return this.heap.kernel.words[(line >>> 2) + COUNT]!;
  }

  itemAt(line: number, position: number): number {
    const { words } = this.heap.kernel;
    return words[(line >>> 2) + BLOCK]! + (words[(line >>> 2) + FIRST]! + position) * ITEM_BYTES;
  }

  timeOf(item: number): number {
    return this.heap.kernel.floats[item >>> 3]!;
  }

  recordOf(item: number): number {
    return this.heap.kernel.words[(item >>> 2) + 2]!;
  }

  lengthOf(item: number): number {
    return this.heap.kernel.words[(item >>> 2) + 3]!;
  }

  /** The number of items at or before a time. */
  countUpTo(line: number, timeMs: number): number {
    const { floats } = this.heap.kernel;
    const first = this.itemAt(line, 0) >>> 3;
    let low = 0;
    let high = this.countOf(line);
    if (high === 0 || floats[first + (high - 1) * 2]! <= timeMs) return high;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (floats[first + middle * 2]! <= timeMs) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The number of items before a time. */
  countBefore(line: number, timeMs: number): number {
    const { floats } = this.heap.kernel;
    const first = this.itemAt(line, 0) >>> 3;
    let low = 0;
    let high = this.countOf(line);
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (floats[first + middle * 2]! < timeMs) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The record stays the caller's to free. */
  insert(line: number, position: number, timeMs: number, record: number, recordBytes: number): void {
    this.#openGap(line, position);
    const item = this.itemAt(line, position);
    const { words, floats } = this.heap.kernel;
    floats[item >>> 3] = timeMs;
    words[(item >>> 2) + 2] = record;
    words[(item >>> 2) + 3] = recordBytes;
  }

  /** Makes an item a hole, which keeps its time and has the record 0. */
  vacate(item: number): void {
    this.heap.kernel.words[(item >>> 2) + 2] = 0;
  }

  closeHoles(line: number): void {
    const count = this.countOf(line);
    let kept = 0;
    for (let position = 0; position < count; position++) {
      const item = this.itemAt(line, position);
      if (this.recordOf(item) !== 0)
        this.heap.kernel.bytes.copyWithin(this.itemAt(line, kept++), item, item + ITEM_BYTES);
    }
    this.remove(line, kept, count);
  }

  /** Drops the items from `from` up to `to`. */
  remove(line: number, from: number, to: number): void {
    const { words, bytes } = this.heap.kernel;
    const count = this.countOf(line);
    const start = this.itemAt(line, from);
    const end = this.itemAt(line, to);
    if (from <= count - to) {
      if (from > 0) bytes.copyWithin(end - from * ITEM_BYTES, start - from * ITEM_BYTES, start);
      words[(line >>> 2) + FIRST]! += to - from;
    } else if (to < count) {
      bytes.copyWithin(start, end, end + (count - to) * ITEM_BYTES);
    }
    const left = count - (to - from);
    words[(line >>> 2) + COUNT] = left;
    if (left * 8 <= words[(line >>> 2) + ROOM]!) this.#move(line, left * 2, 0);
  }

  /** It moves the items on the shorter side. */
  #openGap(line: number, position: number): void {
    let { words } = this.heap.kernel;
    const at = line >>> 2;
    const count = words[at + COUNT]!;
    const isFront = position * 2 < count;
    if (isFront ? words[at + FIRST] === 0 : words[at + FIRST]! + count === words[at + ROOM]) {
      // Some room stays at the other end too, or a line that grows at both would move at every step.
      this.#move(line, Math.max(1, count * 2), isFront ? count - (count >> 2) : count >> 2);
      words = this.heap.kernel.words;
    }
    const gap = this.itemAt(line, position);
    const start = isFront ? gap - position * ITEM_BYTES : gap;
    const end = isFront ? gap : gap + (count - position) * ITEM_BYTES;
    if (start < end) this.heap.kernel.bytes.copyWithin(start + (isFront ? -ITEM_BYTES : ITEM_BYTES), start, end);
    if (isFront) words[at + FIRST]!--;
    words[at + COUNT] = count + 1;
  }

  /** To a new block. */
  #move(line: number, room: number, first: number): void {
    const block = room === 0 ? 0 : this.heap.allocate(room * ITEM_BYTES);
    const { words, bytes } = this.heap.kernel;
    const at = line >>> 2;
    const start = this.itemAt(line, 0);
    const end = this.itemAt(line, words[at + COUNT]!);
    if (start < end) bytes.copyWithin(block + first * ITEM_BYTES, start, end);
    if (words[at + ROOM] !== 0) this.heap.free(words[at + BLOCK]!, words[at + ROOM]! * ITEM_BYTES);
    words[at + BLOCK] = block;
    words[at + ROOM] = room;
    words[at + FIRST] = first;
  }
}
