// Stores a cache's short rows off the JavaScript heap. As strings, the rows of a busy cache are copied twice by the
// garbage collector and end up scattered, which costs a seventh of the `redis` benchmark and 50 MB.

import { type ByteString, byteStringAt } from "../../base/bytes.js";
import type { Clock } from "../../base/clock.js";
import { MemoryBudget } from "../../base/memory-budget.js";
import { type PackedRows, SHARED_ROW_BYTES } from "../../model/answers.js";
import type { Rows } from "../../model/row.js";
import { HEADER_BYTES } from "./histories.js";
import { SlabAllocator } from "./slab-allocator.js";

/** A row's address, which V8 holds unboxed. The row is laid out as an entry of the hash index, without a key. */
export type RowHandle = number;

const MAX_BYTES = 2 ** 30;

export class RowArena {
  readonly #allocator: SlabAllocator;
  #released: RowHandle[] = [];

  /** The caller charges the rows to the memory budget. `maxBytes` bounds the rows plus the gaps between them. */
  constructor(
    maxBytes: number,
    private readonly clock: Pick<Clock, "soon">,
  ) {
    this.#allocator = new SlabAllocator(new MemoryBudget(Math.min(maxBytes, MAX_BYTES)));
  }

  /** Copies in the chosen rows, and returns their handles. The handle is 0 if a row is long, or there is no room. */
  keep({ bytes, spans }: Pick<Rows, "bytes" | "spans">, chosen: readonly number[]): Uint32Array {
    const allocator = this.#allocator;
    const handles = new Uint32Array(chosen.length);
    const pieces = new Uint32Array(chosen.length * 3);
    let at = 0;
    for (let i = 0; i < chosen.length; i++) {
      const start = spans[chosen[i]! * 2]!;
      const length = spans[chosen[i]! * 2 + 1]! - start;
      if (length >= SHARED_ROW_BYTES || !allocator.hasBlockFor(HEADER_BYTES + length)) continue;
      handles[i] = allocator.allocate(HEADER_BYTES + length);
      pieces[at++] = handles[i]!;
      pieces[at++] = start;
      pieces[at++] = length;
    }
    if (at === 0) return handles;
    const kernel = allocator.scratch();
    const [text, list] = [kernel.putBytes(bytes), kernel.putWords(pieces)];
    kernel.call.scatter(text, list, at / 3);
    return handles;
  }

  /** Copies the rows out into one buffer. */
  gather(handles: Uint32Array): PackedRows {
    const kernel = this.#allocator.scratch();
    const count = handles.length;
    const entries = kernel.putWords(handles);
    const spansAt = kernel.allocate(count * 8);
    const counts = kernel.allocate(count * 4);
    kernel.call.measure(entries, count, 0, spansAt, counts);
    const spans = kernel.takeWords(spansAt, count * 2);
    const length = spans.at(-1) ?? 0;
    const out = kernel.allocate(length);
    kernel.call.gather(entries, count, 0, out);
    return { bytes: kernel.takeBytes(out, length), spans, counts: kernel.takeWords(counts, count) };
  }

  lengthOf(handle: RowHandle): number {
    return this.#allocator.kernel.words[(handle >>> 2) + 2]!;
  }

  textOf(handle: RowHandle): ByteString {
    return byteStringAt(
      this.#allocator.kernel.bytes,
      handle + HEADER_BYTES,
      handle + HEADER_BYTES + this.lengthOf(handle),
    );
  }

  /** Frees a row on a later tick, since the callers that awaited its load have yet to read it. */
  release(handle: RowHandle): void {
    if (this.#released.push(handle) === 1) this.clock.soon(() => this.#free());
  }

  #free(): void {
    for (const handle of this.#released) this.#allocator.free(handle, HEADER_BYTES + this.lengthOf(handle));
    this.#released = [];
  }
}
