// A min-heap of the keys that have a timer, earliest first. A key is in it once, however many events it has. Keys that
// are due together come out in the order in which they were set, so the order of results is deterministic.
import type { SlabAllocator } from "../../state/memory/slab-allocator.js";

/** More children per node mean fewer levels to sift through, and each level is a cache miss. */
const CHILDREN = 8;
/** An entry is three doubles: its due time, a sequence number that breaks ties, and the key's node. */
const [SEQUENCE, KEY, STRIDE] = [1, 2, 3];

export class TimerQueue {
  #entries = new Float64Array(STRIDE * 16);
  #count = 0;
  #nextSequence = 0;

  /** The queue owns the word at `offset` in each key's node. It holds the key's position plus one, or 0. */
  constructor(
    private readonly allocator: SlabAllocator,
    private readonly offset: number,
  ) {}

  /** The earliest due time, or Infinity if the queue is empty. */
  get firstDueMs(): number {
    return this.#count === 0 ? Infinity : this.#entries[0]!;
  }

  get firstKey(): number {
    return this.#entries[KEY]! >>> 0;
  }

  /** Returns a key's due time, or Infinity if it has no timer. */
  dueOf(key: number): number {
    const position = this.#positionOf(key);
    return position < 0 ? Infinity : this.#entries[position * STRIDE]!;
  }

  /** Sets a key's timer. Infinity removes it. */
  set(key: number, dueMs: number): void {
    const position = this.#positionOf(key);
    if (dueMs < Infinity) {
      if (position >= 0 && this.#entries[position * STRIDE] === dueMs) return;
      this.#sift(position < 0 ? this.#extend() : position, dueMs, this.#nextSequence++, key);
    } else if (position >= 0) {
      const entries = this.#entries;
      const last = --this.#count * STRIDE;
      this.allocator.kernel.words[(key + this.offset) >>> 2] = 0;
      if (position < this.#count) this.#sift(position, entries[last]!, entries[last + SEQUENCE]!, entries[last + KEY]!);
    }
  }

  #positionOf(key: number): number {
    return this.allocator.kernel.words[(key + this.offset) >>> 2]! - 1;
  }

  #extend(): number {
    if (this.#count * STRIDE === this.#entries.length) {
      const larger = new Float64Array(this.#entries.length * 2);
      larger.set(this.#entries);
      this.allocator.charge(this.#entries.byteLength);
      this.#entries = larger;
    }
    return this.#count++;
  }

  /** Fills a hole with an entry, and sifts the entry up or down to where it belongs. */
  #sift(hole: number, dueMs: number, sequence: number, key: number): void {
    const entries = this.#entries;
    let at = hole;
    while (at > 0) {
      const parent = ((at - 1) / CHILDREN) | 0;
      if (this.#precedes(parent, dueMs, sequence)) break;
      at = this.#move(parent, at);
    }
    for (const maySink = at === hole; maySink && at * CHILDREN + 1 < this.#count; ) {
      let min = at * CHILDREN + 1;
      for (let child = min + 1, end = Math.min(min + CHILDREN, this.#count); child < end; child++) {
        if (this.#precedes(child, entries[min * STRIDE]!, entries[min * STRIDE + SEQUENCE]!)) min = child;
      }
      if (!this.#precedes(min, dueMs, sequence)) break;
      at = this.#move(min, at);
    }
    this.#write(at, dueMs, sequence, key);
  }

  #precedes(position: number, dueMs: number, sequence: number): boolean {
    const ownMs = this.#entries[position * STRIDE]!;
    return ownMs < dueMs || (ownMs === dueMs && this.#entries[position * STRIDE + SEQUENCE]! < sequence);
  }

  /** Moves an entry, and returns the position of the hole that it leaves. */
  #move(from: number, to: number): number {
    const entries = this.#entries;
    this.#write(to, entries[from * STRIDE]!, entries[from * STRIDE + SEQUENCE]!, entries[from * STRIDE + KEY]!);
    return from;
  }

  #write(position: number, dueMs: number, sequence: number, key: number): void {
    const entries = this.#entries;
    entries[position * STRIDE] = dueMs;
    entries[position * STRIDE + SEQUENCE] = sequence;
    entries[position * STRIDE + KEY] = key;
    this.allocator.kernel.words[(key + this.offset) >>> 2] = position + 1;
  }
}
