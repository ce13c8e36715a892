import { ByteWriter } from "../base/bytes.js";
import { borrowWords } from "../base/pool.js";
import { Op, type Rows } from "../model/row.js";
import { TIME_BYTES } from "./stores.js";

/** Returns the chosen rows, each prefixed with its time, in pooled buffers. Without versions the time is 0. */
export function encodeTimedRows(rows: Rows, chosen: readonly number[]): Pick<Rows, "bytes" | "spans"> {
  const { bytes, spans, times, ops } = rows;
  const out = new ByteWriter(bytes.length + chosen.length * TIME_BYTES);
  const timed = borrowWords(spans.length);
  for (const row of chosen) {
    timed[row * 2] = out.length;
    out.length = out.reserve(TIME_BYTES).writeDoubleLE(times?.[row] ?? 0, out.length);
    if (ops?.[row] !== Op.delete) out.copy(bytes.subarray(spans[row * 2], spans[row * 2 + 1]));
    timed[row * 2 + 1] = out.length;
  }
  return { bytes: out.written(), spans: timed };
}
