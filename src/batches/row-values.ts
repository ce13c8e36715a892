import { deepFreeze, isParsedNatively, type Json } from "../base/json.js";
import { giveBack } from "../base/pool.js";
import { Splicer } from "../kernel/splicer.js";
import type { Answers } from "../model/answers.js";
import { STATUS_INFO } from "../model/status.js";

const PUNCTUATION = Buffer.from("[,]");
/** Limits one parse, since the slots may include those of other events, whose rows' size has not been estimated. */
const MAX_BYTES = 2 ** 23;

/**
 * Returns a function that returns the frozen row of a slot from `from` up to `to`, which must have one. Rows that exist
 * only as bytes are parsed as one array, which takes half the time of parsing each.
 */
export function createRowParser(answers: Answers, from: number, to: number): (slot: number) => Json {
  const { spans, statuses } = answers;
  const parseOne = (slot: number): Json => answers.rowAt(slot).value;
  if (to - from < 2 || answers.bytes.length === 0) return parseOne;
  const splicer = new Splicer();
  splicer.addSource(answers.bytes);
  const base = splicer.addSource(PUNCTUATION);
  const positions = new Int32Array(to - from).fill(-1);
  let count = 0;
  for (let slot = from; slot < to; slot++) {
    if (!STATUS_INFO[statuses[slot]!]!.hasRow || answers.holdsObjectAt(slot)) continue;
    splicer.copy(base + Math.min(count, 1), base + Math.min(count, 1) + 1);
    splicer.copy(spans[slot * 2]!, spans[slot * 2 + 1]!);
    positions[slot - from] = count++;
  }
  if (count === 0 || splicer.length > MAX_BYTES) return parseOne;
  splicer.copy(base + 2, base + 3);
  const bytes = splicer.finish();
  const text = bytes.toString();
  giveBack(bytes);
  if (!isParsedNatively(text)) return parseOne;
  const values: readonly Json[] = deepFreeze(JSON.parse(text));
  return (slot) => (positions[slot - from] === -1 ? parseOne(slot) : values[positions[slot - from]!]!);
}
