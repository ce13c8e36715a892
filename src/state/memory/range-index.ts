// The index of `match: range`. The ends of all ranges cut the number line into points and the gaps between them, and
// each point and gap has its narrowest range worked out beforehand. So a lookup is one binary search, however the
// ranges overlap. Ranges whose other key columns are equal form a group, with a number line of its own.

import { Byte } from "../../base/bytes.js";
import type { RangeValue } from "../../base/range-bounds.js";
import { compareRangeValues, RANGE_SEPARATOR, readRangeValue, readSimpleNumber } from "../../base/range-bounds.js";
import type { Kernel } from "../../kernel/kernel.js";
import type { Keys } from "../../model/key.js";
import { findLastPart } from "../../model/key.js";
import type { RangeLayout } from "../stores.js";
import { HEADER_BYTES, rowAt } from "./histories.js";

export const GROUP_WORDS = 4;
export const POINT_WORDS = 4;
export const AT = 0;
export const AFTER = 1;
/** The last two words of a point are 0 if its double is exact, and else an entry and which of its ends the point is. */
export const EXACT_ENTRY = 2;
export const EXACT_END = 3;

/** Returns one end of an entry's range: 0 is the start, and 1 the end. An open end is undefined. */
export function readRangeEnd(kernel: Kernel, entry: number, which: number): RangeValue | undefined {
  const { bytes } = kernel;
  const end = rowAt(kernel, entry);
  const start = findLastPart(bytes, entry + HEADER_BYTES, end);
  let separator = start;
  while (separator < end && !isSeparatorAt(bytes, separator)) separator++;
  const [from, to] = which === 0 ? [start, separator] : [separator + RANGE_SEPARATOR.length, end];
  return from < to ? readRangeValue(bytes, from, to, which === 1) : undefined;
}

const SEPARATOR_WORD = Buffer.from(RANGE_SEPARATOR).readUInt32LE();

function isSeparatorAt(bytes: Buffer, at: number): boolean {
  return bytes[at] === Byte.space && bytes.readUInt32LE(at) === SEPARATOR_WORD;
}

/** Returns the FNV-1a hash of a group's columns. */
export function hashGroup(bytes: Buffer, start: number, end: number): number {
  let hash = 0x811c9dc5;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at]!, 0x01000193);
  return hash >>> 0;
}

/** Returns, for each key, the entry of the narrowest range that holds it, or 0. It allocates four words per key. */
export function findRanges(kernel: Kernel, layout: RangeLayout, { bytes, bounds }: Keys): Uint32Array {
  const count = bounds.length - 1;
  const values = new Float64Array(count);
  /** Each slot's search is among `sizes[slot]` points from `firsts[slot]`, which is minus infinity. */
  const [firsts, sizes] = [new Uint32Array(count), new Uint32Array(count)];
  const inexact = new Map<number, RangeValue>();
  const { words } = kernel;
  for (let slot = 0; slot < count; slot++) {
    const end = bounds[slot + 1]!;
    const start = findLastPart(bytes, bounds[slot]!, end);
    let value = readSimpleNumber(bytes, start, end);
    if (Number.isNaN(value)) {
      const other = readRangeValue(bytes, start, end);
      if (other === undefined) continue;
      if (other.exact !== undefined) inexact.set(slot, other);
      value = other.approximate;
    }
    const group = findGroup(kernel, layout, bytes, bounds[slot]!, start);
    if (group < 0) continue;
    values[slot] = value;
    firsts[slot] = words[group + 2]!;
    sizes[slot] = words[group + 3]!;
  }
  const pointValues = kernel.floats.subarray(layout.values / 8);
  const positionsAt = kernel.putWords(firsts);
  kernel.call.search(
    layout.values,
    kernel.putWords(new Uint32Array(values.buffer)),
    positionsAt,
    kernel.putWords(sizes),
    count,
  );
  const positions = words.subarray(positionsAt / 4);

  const entries = new Uint32Array(count);
  for (let slot = 0; slot < count; slot++) {
    if (sizes[slot] === 0) continue;
    const point = layout.points / 4 + positions[slot]! * POINT_WORDS;
    if (pointValues[positions[slot]!] !== values[slot]) entries[slot] = words[point + AFTER]!;
    else if (
      words[point + EXACT_ENTRY] === 0 &&
      !inexact.has(slot) &&
      pointValues[positions[slot]! - 1] !== values[slot]
    )
      entries[slot] = words[point + AT]!;
    else {
      const value = inexact.get(slot) ?? { kind: "number", approximate: values[slot]! };
      entries[slot] = findExactly(kernel, layout, value, firsts[slot]!, positions[slot]!);
    }
  }
  return entries;
}

/** Searches the points from `first` to `last` by their exact values, since several may have the value's double. */
function findExactly(kernel: Kernel, layout: RangeLayout, value: RangeValue, first: number, last: number): number {
  const { words, floats } = kernel;
  const compareWith = (position: number): number => {
    const [point, approximate] = [layout.points / 4 + position * POINT_WORDS, floats[layout.values / 8 + position]!];
    const entry = approximate === value.approximate ? words[point + EXACT_ENTRY]! : 0;
    return compareRangeValues(
      entry ? readRangeEnd(kernel, entry, words[point + EXACT_END]!)! : { kind: "number", approximate },
      value,
    );
  };
  let [low, high] = [first, last];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (compareWith(middle) <= 0) low = middle;
    else high = middle - 1;
  }
  return words[layout.points / 4 + low * POINT_WORDS + (compareWith(low) === 0 ? AT : AFTER)]!;
}

/** Returns the index of the first word of the group whose columns lie between `start` and `end`, or -1. */
function findGroup(
  kernel: Kernel,
  { groups, groupCount }: RangeLayout,
  bytes: Buffer,
  start: number,
  end: number,
): number {
  const first = groups / 4;
  // A key of one column has one group. An event without a key has no value either.
  if (start === end) return groupCount === 0 ? -1 : first;
  const { words } = kernel;
  const hash = hashGroup(bytes, start, end);
  let [low, high] = [0, groupCount];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (words[first + middle * GROUP_WORDS]! < hash) low = middle + 1;
    else high = middle;
  }
  for (let group = first + low * GROUP_WORDS; low++ < groupCount && words[group] === hash; group += GROUP_WORDS) {
    // The columns end with a separator, so equal bytes are equal columns.
    const key = words[group + 1]! + HEADER_BYTES;
    let length = 0;
    while (start + length < end && kernel.bytes[key + length] === bytes[start + length]) length++;
    if (start + length === end) return group;
  }
  return -1;
}
