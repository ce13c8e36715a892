// What changes do to a store and to a watermark.
import { NO_BYTES } from "../../core/bytes.js";
import { Op, type Rows } from "../../core/row.js";
import type { Editor } from "../../state/stores.js";

/** About what a change takes in memory beside its key and its row. */
const ENTRY_BYTES = 96;

/** Without versions, a row's time is when it was written, which `ttl` counts from. */
export function applyChanges(
  editor: Editor,
  changes: Rows,
  chosen: readonly number[],
  { nowMs, hasTwoClocks }: { readonly nowMs: number; readonly hasTwoClocks: boolean },
): void {
  const { bytes, spans, times, ops, records } = changes;
  const tombstones = records?.tombstones.toReversed() ?? [];
  const buryBefore = (record: number): void => {
    while (tombstones.length > 0 && tombstones.at(-1)!.record < record) {
      const tombstone = tombstones.pop()!;
      bury(editor, records!.keyOf(tombstone.record)!, times === undefined ? nowMs : tombstone.timeMs);
    }
  };
  const { bytes: keys, bounds } = changes.keys;
  for (const change of chosen) {
    const op = ops![change];
    if (tombstones.length > 0) buryBefore(records!.recordOf(change));
    const timeMs = times?.[change] ?? nowMs;
    if (op === Op.truncate) {
      editor.truncate(timeMs);
      continue;
    }
    const key = keys.subarray(bounds[change], bounds[change + 1]);
    const row = op === Op.delete ? NO_BYTES : bytes.subarray(spans[change * 2], spans[change * 2 + 1]);
    const recordKey = records?.keyOf(records.recordOf(change));
    if (recordKey !== undefined) editor.link(recordKey, op === Op.delete ? undefined : key, nowMs);
    const isSnapshot = times !== undefined && op === Op.snapshot;
    const latest = isSnapshot || hasTwoClocks ? editor.latest(key) : undefined;
    // A snapshot's time is when it was taken, and says nothing of when its rows came to be.
    if (isSnapshot && latest === undefined) editor.put(key, -Infinity, row);
    if (isSnapshot && latest === undefined && !hasTwoClocks) continue;
    // Between a row and a delete, whose clocks may differ, it is the log's order that holds.
    const follows = hasTwoClocks && latest !== undefined && (latest.isDelete || op === Op.delete);
    editor.put(key, follows ? Math.max(timeMs, latest.timeMs) : timeMs, row);
  }
  buryBefore(Infinity);
}

/** A tombstone's clock need not be its row's, so it is put no earlier than that. */
function bury(editor: Editor, recordKey: Buffer, timeMs: number): void {
  const key = editor.linked(recordKey);
  const latest = key && editor.latest(key);
  if (latest !== undefined) editor.put(key!, Math.max(timeMs, latest.timeMs), NO_BYTES);
  editor.link(recordKey, undefined, timeMs);
}

export function sizeOfChanges({ spans, keys: { bounds } }: Rows, chosen: readonly number[]): number {
  const sizeOf = (i: number): number => spans[i * 2 + 1]! - spans[i * 2]! + bounds[i + 1]! - bounds[i]!;
  return chosen.reduce((sum, change) => sum + ENTRY_BYTES + sizeOf(change), 0);
}

/**
 * The highest time after some changes, and how many of them lay behind the watermark as it then stood. A snapshot's
 * rows come in no order, so they move nothing: an event must not go on while its row is yet to come.
 */
export function timesOfChanges(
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
