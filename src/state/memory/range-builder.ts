// Builds the index that range-index.ts describes, in short steps between which lookups run.

import { Heap } from "../../base/heap.js";
import { compareRangeValues, measureRange } from "../../base/range-bounds.js";
import type { Kernel } from "../../kernel/kernel.js";
import { findLastPart } from "../../model/key.js";
import type { RangeLayout } from "../stores.js";
import { HEADER_BYTES, rowAt } from "./histories.js";
import { AFTER, AT, EXACT_END, EXACT_ENTRY, GROUP_WORDS, hashGroup, POINT_WORDS, readRangeEnd } from "./range-index.js";

const STEP_ITEMS = 4096;

/** Builds the index over entries with distinct keys. `allocate` returns an aligned address in the kernel's memory. */
export function* buildRangeIndex(
  kernel: Kernel,
  entries: Uint32Array,
  allocate: (sizeBytes: number) => number,
): Generator<void, RangeLayout> {
  const ranges = new Ranges(kernel, entries);
  yield* ranges.read();
  const ends = yield* sortInSteps(
    entries.length * 2,
    (a, b) => ranges.compareGroups(a >>> 1, b >>> 1) || ranges.compareEnds(a, b),
  );

  // Equal ends share one point. Each group starts with a point at minus infinity, which open starts share.
  const pointOf = new Uint32Array(ends.length);
  const groupStarts: number[] = [];
  let pointCount = 0;
  for (let i = 0; i < ends.length; i++) {
    const [end, previous] = [ends[i]!, ends[i - 1]];
    const startsGroup = previous === undefined || ranges.compareGroups(previous >>> 1, end >>> 1) !== 0;
    if (startsGroup) {
      groupStarts.push(i);
      pointCount++;
    }
    if (startsGroup ? ranges.values[end] !== -Infinity : ranges.compareEnds(previous, end) !== 0) pointCount++;
    pointOf[end] = pointCount - 1;
    if (i % STEP_ITEMS === 0) yield;
  }

  const layout = {
    groupCount: groupStarts.length,
    groups: allocate(groupStarts.length * GROUP_WORDS * 4),
    values: allocate(pointCount * 8),
    points: allocate(pointCount * POINT_WORDS * 4),
  };
  const { words, floats } = kernel;
  const { widths } = ranges;
  /** Of equally wide ranges, as all open ones are, the one that starts later wins, then the one that ends earlier. */
  const open = new Heap<number>(
    (a, b) =>
      widths[a]! - widths[b]! ||
      pointOf[b * 2]! - pointOf[a * 2]! ||
      pointOf[a * 2 + 1]! - pointOf[b * 2 + 1]! ||
      b - a,
  );
  const findNarrowest = (point: number): number => {
    while (open.size > 0 && pointOf[open.peek()! * 2 + 1]! < point) open.pop();
    return open.size === 0 ? 0 : entries[open.peek()!]!;
  };
  for (let group = 0, point = 0, i = 0; group < groupStarts.length; group++) {
    const [first, range, groupEnd] = [point, ends[i]! >>> 1, groupStarts[group + 1] ?? ends.length];
    for (; i < groupEnd; point++) {
      const at = layout.points / 4 + point * POINT_WORDS;
      const end = pointOf[ends[i]!] === point ? ends[i]! : undefined;
      floats[layout.values / 8 + point] = end === undefined ? -Infinity : ranges.values[end]!;
      words[at + EXACT_ENTRY] = end !== undefined && ranges.isInexact[end] ? entries[end >>> 1]! : 0;
      words[at + EXACT_END] = (end ?? 0) & 1;
      for (; i < groupEnd && pointOf[ends[i]!] === point; i++) if (ends[i]! % 2 === 0) open.push(ends[i]! >>> 1);
      words[at + AT] = findNarrowest(point);
      words[at + AFTER] = findNarrowest(point + 1);
      if (point % STEP_ITEMS === 0) yield;
    }
    words.set([ranges.hashes[range]!, entries[range]!, first, point - first], layout.groups / 4 + group * GROUP_WORDS);
  }
  return layout;
}

/** The parsed ranges. Range `i` has the ends `2i` and `2i + 1`. */
class Ranges {
  readonly values: Float64Array;
  readonly isInexact: Uint8Array;
  readonly widths: Float64Array;
  readonly hashes: Uint32Array;
  /** Where each range's group columns end. */
  readonly #groupEnds: Uint32Array;

  constructor(
    private readonly kernel: Kernel,
    private readonly entries: Uint32Array,
  ) {
    const count = entries.length;
    [this.values, this.isInexact] = [new Float64Array(count * 2), new Uint8Array(count * 2)];
    [this.widths, this.hashes, this.#groupEnds] = [
      new Float64Array(count),
      new Uint32Array(count),
      new Uint32Array(count),
    ];
  }

  *read(): Generator<void> {
    const { kernel } = this;
    for (const [i, entry] of this.entries.entries()) {
      const [from, to] = [readRangeEnd(kernel, entry, 0), readRangeEnd(kernel, entry, 1)];
      this.values[i * 2] = from?.approximate ?? -Infinity;
      this.values[i * 2 + 1] = to?.approximate ?? Infinity;
      this.isInexact[i * 2] = Number(from?.exact !== undefined);
      this.isInexact[i * 2 + 1] = Number(to?.exact !== undefined);
      // A finite width keeps the difference of two open ranges from being NaN.
      this.widths[i] = from && to ? measureRange(from, to) : Number.MAX_VALUE;
      this.#groupEnds[i] = findLastPart(kernel.bytes, entry + HEADER_BYTES, rowAt(kernel, entry));
      this.hashes[i] = hashGroup(kernel.bytes, entry + HEADER_BYTES, this.#groupEnds[i]!);
      if (i % (STEP_ITEMS / 8) === 0) yield;
    }
  }

  compareGroups(a: number, b: number): number {
    if (this.hashes[a] !== this.hashes[b]) return this.hashes[a]! - this.hashes[b]!;
    const { bytes } = this.kernel;
    const [aStart, bStart] = [this.entries[a]! + HEADER_BYTES, this.entries[b]! + HEADER_BYTES];
    const length = this.#groupEnds[a]! - aStart;
    let order = length - (this.#groupEnds[b]! - bStart);
    for (let at = 0; order === 0 && at < length; at++) order = bytes[aStart + at]! - bytes[bStart + at]!;
    return order;
  }

  compareEnds(a: number, b: number): number {
    const { values, isInexact, kernel, entries } = this;
    if (values[a] !== values[b]) return values[a]! < values[b]! ? -1 : 1;
    if (!isInexact[a] && !isInexact[b]) return 0;
    return compareRangeValues(
      readRangeEnd(kernel, entries[a >>> 1]!, a & 1)!,
      readRangeEnd(kernel, entries[b >>> 1]!, b & 1)!,
    );
  }
}

/** Returns the numbers below `count` in order. It is a merge sort, since the built-in sort cannot pause. */
function* sortInSteps(count: number, compare: (a: number, b: number) => number): Generator<void, Uint32Array> {
  let [from, to] = [new Uint32Array(count).map((_, i) => i), new Uint32Array(count)];
  let sorted = 1;
  while (sorted < count && compare(sorted - 1, sorted) <= 0) if (sorted++ % (STEP_ITEMS * 4) === 0) yield;
  // Most tables of ranges come in order.
  for (let width = sorted < count ? 1 : count; width < count; width *= 2) {
    for (let start = 0; start < count; start += width * 2) {
      const middle = Math.min(start + width, count);
      const end = Math.min(middle + width, count);
      const isInOrder = middle === end || compare(from[middle - 1]!, from[middle]!) <= 0;
      for (let at = start, left = start, right = middle; at < end; at++) {
        const takesLeft = left < middle && (isInOrder || right === end || compare(from[left]!, from[right]!) <= 0);
        to[at] = from[takesLeft ? left++ : right++]!;
        if (at % (STEP_ITEMS * 4) === 0) yield;
      }
    }
    [from, to] = [to, from];
  }
  return from;
}
