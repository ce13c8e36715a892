// Lists of records in time order, in a slab allocator. Adding or removing at either end takes constant time.
//
// A list's header is four words, which its owner stores, and which are all 0 while it is empty: the address of its
// block, the block's capacity, the position of the first item, and the item count. An item is a time, and a record's
// address and length.
import type { SlabAllocator } from "./slab-allocator.js";

export const LIST_WORDS = 4;
const [BLOCK, CAPACITY, FIRST, COUNT] = [0, 1, 2, 3];
const ITEM_BYTES = 16;

/** Lists and items are identified by their addresses. An item's address is valid until its list changes. */
export class VersionLists {
  constructor(private readonly allocator: SlabAllocator) {}

  countOf(list: number): number {
    return this.allocator.kernel.words[(list >>> 2) + COUNT]!;
  }

  itemAt(list: number, position: number): number {
    const { words } = this.allocator.kernel;
    return words[(list >>> 2) + BLOCK]! + (words[(list >>> 2) + FIRST]! + position) * ITEM_BYTES;
  }

  timeOf(item: number): number {
    return this.allocator.kernel.floats[item >>> 3]!;
  }

  recordOf(item: number): number {
    return this.allocator.kernel.words[(item >>> 2) + 2]!;
  }

  lengthOf(item: number): number {
    return this.allocator.kernel.words[(item >>> 2) + 3]!;
  }

  /** Returns the number of items at or before a time. */
  countUpTo(list: number, timeMs: number): number {
    const { floats } = this.allocator.kernel;
    const first = this.itemAt(list, 0) >>> 3;
    let low = 0;
    let high = this.countOf(list);
    if (high === 0 || floats[first + (high - 1) * 2]! <= timeMs) return high;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (floats[first + middle * 2]! <= timeMs) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Returns the number of items before a time. */
  countBefore(list: number, timeMs: number): number {
    const { floats } = this.allocator.kernel;
    const first = this.itemAt(list, 0) >>> 3;
    let low = 0;
    let high = this.countOf(list);
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (floats[first + middle * 2]! < timeMs) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Inserts an item. The caller still owns the record, and must free it. */
  insert(list: number, position: number, timeMs: number, record: number, recordBytes: number): void {
    this.#openGap(list, position);
    const item = this.itemAt(list, position);
    const { words, floats } = this.allocator.kernel;
    floats[item >>> 3] = timeMs;
    words[(item >>> 2) + 2] = record;
    words[(item >>> 2) + 3] = recordBytes;
  }

  /** Makes an item a hole, which keeps its time and has the record 0. */
  vacate(item: number): void {
    this.allocator.kernel.words[(item >>> 2) + 2] = 0;
  }

  closeHoles(list: number): void {
    const count = this.countOf(list);
    let kept = 0;
    for (let position = 0; position < count; position++) {
      const item = this.itemAt(list, position);
      if (this.recordOf(item) !== 0)
        this.allocator.kernel.bytes.copyWithin(this.itemAt(list, kept++), item, item + ITEM_BYTES);
    }
    this.remove(list, kept, count);
  }

  /** Removes the items from `from` up to, but not including, `to`. */
  remove(list: number, from: number, to: number): void {
    const { words, bytes } = this.allocator.kernel;
    const count = this.countOf(list);
    const start = this.itemAt(list, from);
    const end = this.itemAt(list, to);
    if (from <= count - to) {
      if (from > 0) bytes.copyWithin(end - from * ITEM_BYTES, start - from * ITEM_BYTES, start);
      words[(list >>> 2) + FIRST]! += to - from;
    } else if (to < count) {
      bytes.copyWithin(start, end, end + (count - to) * ITEM_BYTES);
    }
    const left = count - (to - from);
    words[(list >>> 2) + COUNT] = left;
    if (left * 8 <= words[(list >>> 2) + CAPACITY]!) this.#move(list, left * 2, 0);
  }

  /** Makes room for one item at a position, by moving the items on the shorter side. */
  #openGap(list: number, position: number): void {
    let { words } = this.allocator.kernel;
    const at = list >>> 2;
    const count = words[at + COUNT]!;
    const isFront = position * 2 < count;
    if (isFront ? words[at + FIRST] === 0 : words[at + FIRST]! + count === words[at + CAPACITY]) {
      // Leave some room at the other end too, or a list that grows at both ends would move on every insert.
      this.#move(list, Math.max(1, count * 2), isFront ? count - (count >> 2) : count >> 2);
      words = this.allocator.kernel.words;
    }
    const gap = this.itemAt(list, position);
    const start = isFront ? gap - position * ITEM_BYTES : gap;
    const end = isFront ? gap : gap + (count - position) * ITEM_BYTES;
    if (start < end) this.allocator.kernel.bytes.copyWithin(start + (isFront ? -ITEM_BYTES : ITEM_BYTES), start, end);
    if (isFront) words[at + FIRST]!--;
    words[at + COUNT] = count + 1;
  }

  /** Moves a list to a new block. */
  #move(list: number, capacity: number, first: number): void {
    const block = capacity === 0 ? 0 : this.allocator.allocate(capacity * ITEM_BYTES);
    const { words, bytes } = this.allocator.kernel;
    const at = list >>> 2;
    const start = this.itemAt(list, 0);
    const end = this.itemAt(list, words[at + COUNT]!);
    if (start < end) bytes.copyWithin(block + first * ITEM_BYTES, start, end);
    if (words[at + CAPACITY] !== 0) this.allocator.free(words[at + BLOCK]!, words[at + CAPACITY]! * ITEM_BYTES);
    words[at + BLOCK] = block;
    words[at + CAPACITY] = capacity;
    words[at + FIRST] = first;
  }
}
