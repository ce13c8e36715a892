// The keys that have something due, earliest first. It takes the place of timers: a key is in it once, however many
// events it has. Keys that are due together come in the order in which they were put in, so results have a set order.
import type { SlabAllocator } from "../../state/memory/slab-allocator.js";

/** The more children, the fewer levels a key sinks through, each of which is a cache miss. */
const CHILDREN = 8;
/** An entry is three doubles: when it is due, its turn among equals, and the key's node. */
const [TURN, KEY, STRIDE] = [1, 2, 3];

export class TimerQueue {
  #entries = new Float64Array(STRIDE * 16);
  #count = 0;
  #turns = 0;

  /** The word at `offset` in each key's node is the agenda's: the key's position in it plus one, or 0. */
  constructor(
    private readonly heap: SlabAllocator,
    private readonly offset: number,
  ) {}

  /** Infinity if it is empty. */
  get firstDueMs(): number {
    return this.#count === 0 ? Infinity : this.#entries[0]!;
  }

  get firstKey(): number {
    return this.#entries[KEY]! >>> 0;
  }

  /** Infinity if the key is not in it. */
  dueOf(key: number): number {
    const position = this.#positionOf(key);
    return position < 0 ? Infinity : this.#entries[position * STRIDE]!;
  }

  /** Infinity takes the key out. */
  set(key: number, dueMs: number): void {
    const position = this.#positionOf(key);
    if (dueMs < Infinity) {
      if (position >= 0 && this.#entries[position * STRIDE] === dueMs) return;
      this.#place(position < 0 ? this.#extend() : position, dueMs, this.#turns++, key);
    } else if (position >= 0) {
      const entries = this.#entries;
      const last = --this.#count * STRIDE;
      this.heap.kernel.words[(key + this.offset) >>> 2] = 0;
      if (position < this.#count) this.#place(position, entries[last]!, entries[last + TURN]!, entries[last + KEY]!);
    }
  }

  #positionOf(key: number): number {
    return this.heap.kernel.words[(key + this.offset) >>> 2]! - 1;
  }

  #extend(): number {
    if (this.#count * STRIDE === this.#entries.length) {
      const larger = new Float64Array(this.#entries.length * 2);
      larger.set(this.#entries);
      this.heap.charge(this.#entries.byteLength);
      this.#entries = larger;
    }
    return this.#count++;
  }

  /** Fills a hole with an entry, which rises or sinks from there to where it belongs. */
  #place(hole: number, dueMs: number, turn: number, key: number): void {
    const entries = this.#entries;
    let at = hole;
    while (at > 0) {
      const parent = ((at - 1) / CHILDREN) | 0;
      if (this.#precedes(parent, dueMs, turn)) break;
      at = this.#move(parent, at);
    }
    for (const mayFall = at === hole; mayFall && at * CHILDREN + 1 < this.#count; ) {
      let least = at * CHILDREN + 1;
      for (let child = least + 1, end = Math.min(least + CHILDREN, this.#count); child < end; child++) {
        if (this.#precedes(child, entries[least * STRIDE]!, entries[least * STRIDE + TURN]!)) least = child;
      }
      if (!this.#precedes(least, dueMs, turn)) break;
      at = this.#move(least, at);
    }
    this.#write(at, dueMs, turn, key);
  }

  #precedes(position: number, dueMs: number, turn: number): boolean {
    const ownMs = this.#entries[position * STRIDE]!;
    return ownMs < dueMs || (ownMs === dueMs && this.#entries[position * STRIDE + TURN]! < turn);
  }

  /** It gives the hole that is left. */
  #move(from: number, to: number): number {
    const entries = this.#entries;
    this.#write(to, entries[from * STRIDE]!, entries[from * STRIDE + TURN]!, entries[from * STRIDE + KEY]!);
    return from;
  }

  #write(position: number, dueMs: number, turn: number, key: number): void {
    const entries = this.#entries;
    entries[position * STRIDE] = dueMs;
    entries[position * STRIDE + TURN] = turn;
    entries[position * STRIDE + KEY] = key;
    this.heap.kernel.words[(key + this.offset) >>> 2] = position + 1;
  }
}
