import { borrow, giveBack } from "../base/pool.js";
import type { PackedRows } from "../model/answers.js";
import type { RowStore } from "./stores.js";

type Readable = Pick<RowStore, "read">;

/** Returns a store in which the rows of `newer`, if there is such a store, hide those of `base`. */
export function withOverlay(base: Readable, newer: Readable | undefined): Readable {
  if (newer === undefined) return base;
  return {
    read(probe, oldest) {
      const [rows, changed] = [base.read(probe, oldest), newer.read(probe, oldest)];
      const bytes = changed.bytes.length === 0 ? rows.bytes : overwrite(rows, changed);
      for (const memory of [changed.bytes, changed.spans, changed.counts]) giveBack(memory);
      return { ...rows, bytes };
    },
  };
}

/** Points the slots of `rows` at the rows of `changed`, where that has any. Returns the bytes of both. */
function overwrite(rows: PackedRows, changed: PackedRows): Buffer {
  const offset = rows.bytes.length;
  const bytes = borrow(offset + changed.bytes.length);
  bytes.set(rows.bytes);
  bytes.set(changed.bytes, offset);
  giveBack(rows.bytes);
  for (let slot = 0; slot < changed.counts.length; slot++) {
    if (changed.counts[slot] === 0) continue;
    rows.counts[slot] = changed.counts[slot]!;
    rows.spans[slot * 2] = offset + changed.spans[slot * 2]!;
    rows.spans[slot * 2 + 1] = offset + changed.spans[slot * 2 + 1]!;
  }
  return bytes;
}
