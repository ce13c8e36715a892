// Short rows that come and go, off the JavaScript heap. As strings, the rows of a busy cache are copied by the collector
// twice and then lie scattered among its garbage, which costs a seventh of the `redis` benchmark and 50 MB.

import { type ByteString, byteStringAt } from "../../base/bytes.js";
import type { Clock } from "../../base/clock.js";
import { MemoryBudget } from "../../base/memory-budget.js";
import { type PackedRows, SHARED_ROW_BYTES } from "../../model/answers.js";
import type { Rows } from "../../model/row.js";
import { HEADER_BYTES } from "./histories.js";
import { SlabAllocator } from "./slab-allocator.js";

/** A row's address, which V8 holds unboxed. Each is an entry of the hash index, without a key. */
export type RowHandle = number;

const MOST_BYTES = 2 ** 30;

export class RowArena {
  readonly #heap: SlabAllocator;
  #released: RowHandle[] = [];

  /** Its owner accounts for the rows. `mostBytes` bounds what they and the gaps between them take. */
  constructor(
    mostBytes: number,
    private readonly clock: Pick<Clock, "soon">,
  ) {
    this.#heap = new SlabAllocator(new MemoryBudget(Math.min(mostBytes, MOST_BYTES)));
  }

  /** Copies in the rows with the given numbers. A row gets 0 for a ticket if it is long, or there is no room. */
  keep({ bytes, spans }: Pick<Rows, "bytes" | "spans">, chosen: readonly number[]): Uint32Array {
    const heap = this.#heap;
    const handles = new Uint32Array(chosen.length);
    const pieces = new Uint32Array(chosen.length * 3);
    let at = 0;
    for (let i = 0; i < chosen.length; i++) {
      const start = spans[chosen[i]! * 2]!;
      const length = spans[chosen[i]! * 2 + 1]! - start;
      if (length >= SHARED_ROW_BYTES || !heap.hasBlockFor(HEADER_BYTES + length)) continue;
      handles[i] = heap.allocate(HEADER_BYTES + length);
      pieces[at++] = handles[i]!;
      pieces[at++] = start;
      pieces[at++] = length;
    }
    if (at === 0) return handles;
    const kernel = heap.scratch();
    const [text, list] = [kernel.putBytes(bytes), kernel.putWords(pieces)];
    kernel.call.scatter(text, list, at / 3);
    return handles;
  }

  /** The rows, one after another. */
  gather(handles: Uint32Array): PackedRows {
    const kernel = this.#heap.scratch();
    const count = handles.length;
    const [entries, spansAt, counts] = [
      kernel.putWords(handles),
      kernel.allocate(count * 8),
      kernel.allocate(count * 4),
    ];
    kernel.call.measure(entries, count, 0, spansAt, counts);
    const spans = kernel.takeWords(spansAt, count * 2);
    const length = spans.at(-1) ?? 0;
    const out = kernel.allocate(length);
    kernel.call.gather(entries, count, 0, out);
    return { bytes: kernel.takeBytes(out, length), spans, counts: kernel.takeWords(counts, count) };
  }

  lengthOf(handle: RowHandle): number {
    return this.#heap.kernel.words[(handle >>> 2) + 2]!;
  }

  textOf(handle: RowHandle): ByteString {
    return byteStringAt(this.#heap.kernel.bytes, handle + HEADER_BYTES, handle + HEADER_BYTES + this.lengthOf(handle));
  }

  /** The row stays for the rest of this turn, since those who waited for its load have yet to read it. */
  release(handle: RowHandle): void {
    if (this.#released.push(handle) === 1) this.clock.soon(() => this.#free());
  }

  #free(): void {
    for (const handle of this.#released) this.#heap.free(handle, HEADER_BYTES + this.lengthOf(handle));
    this.#released = [];
  }
}
