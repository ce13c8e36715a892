import { Op, type Rows } from "../../model/row.js";

/** About what a change takes in memory beside its key and its row. */
const ENTRY_BYTES = 96;

export function measureChanges({ spans, keys: { bounds } }: Rows, chosen: readonly number[]): number {
  const sizeOf = (i: number): number => spans[i * 2 + 1]! - spans[i * 2]! + bounds[i + 1]! - bounds[i]!;
  return chosen.reduce((sum, change) => sum + ENTRY_BYTES + sizeOf(change), 0);
}

/**
 * The highest time after some changes, and how many of them lay behind the watermark as it then stood. A snapshot's
 * rows come in no order, so they move nothing: an event must not go on while its row is yet to come.
 */
export function summarizeTimes(
  { times, ops }: Rows,
  chosen: readonly number[],
  before: { readonly highestMs: number; readonly maxDelayMs: number },
): { readonly highestMs: number; readonly late: number } {
  let [highestMs, late] = [before.highestMs, 0];
  for (const change of times === undefined ? [] : chosen) {
    if (ops![change] === Op.snapshot) continue;
    if (times![change]! < highestMs - before.maxDelayMs) late++;
    highestMs = Math.max(highestMs, times![change]!);
  }
  return { highestMs, late };
}
