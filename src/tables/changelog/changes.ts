import { Op, type Rows } from "../../model/row.js";

/** The approximate bytes that a change takes in memory, apart from its key and its row. */
const ENTRY_BYTES = 96;

export function measureChanges({ spans, keys: { bounds } }: Rows, chosen: readonly number[]): number {
  const sizeOf = (i: number): number => spans[i * 2 + 1]! - spans[i * 2]! + bounds[i + 1]! - bounds[i]!;
  return chosen.reduce((sum, change) => sum + ENTRY_BYTES + sizeOf(change), 0);
}

/**
 * Returns the highest time after some changes, and how many of them were late. Snapshot rows come in no order, so they
 * do not advance the watermark: an event must not proceed while its row is yet to come.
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
