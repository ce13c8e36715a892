import { ByteWriter, type Spans } from "../base/bytes.js";
import { borrowWords } from "../base/pool.js";
import { Op, type Rows } from "../model/row.js";
import { TIME_BYTES } from "./stores.js";

/** The chosen rows as they are stored with their times, in borrowed buffers. Without versions the time is 0. */
export function withTimes(
  { bytes, spans, times, ops }: Rows,
  chosen: readonly number[],
): { bytes: Buffer; spans: Spans } {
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
