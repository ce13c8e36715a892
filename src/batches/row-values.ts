import { deepFreeze, isParsedNatively, type Json } from "../base/json.js";
import { giveBack } from "../base/pool.js";
import { Splicer } from "../kernel/splicer.js";
import type { Answers } from "../model/answers.js";
import { STATUS_INFO } from "../model/status.js";

const MARKS = Buffer.from("[,]");
/** The slots may include those of events that are not wanted, and whose rows nobody has weighed. */
const MOST_BYTES = 2 ** 23;

/**
 * What gives the frozen row of any slot from `from` up to `to` that has one. Those that are only bytes are parsed as one
 * array, which takes half the time of parsing each.
 */
export function createRowParser(answers: Answers, from: number, to: number): (slot: number) => Json {
  const { spans, statuses } = answers;
  const oneByOne = (slot: number): Json => answers.rowAt(slot).value;
  if (to - from < 2 || answers.bytes.length === 0) return oneByOne;
  const splicer = new Splicer();
  splicer.addSource(answers.bytes);
  const marks = splicer.addSource(MARKS);
  const positions = new Int32Array(to - from).fill(-1);
  let count = 0;
  for (let slot = from; slot < to; slot++) {
    if (!STATUS_INFO[statuses[slot]!]!.hasRow || answers.holdsObjectAt(slot)) continue;
    splicer.copy(marks + Math.min(count, 1), marks + Math.min(count, 1) + 1);
    splicer.copy(spans[slot * 2]!, spans[slot * 2 + 1]!);
    positions[slot - from] = count++;
  }
  if (count === 0 || splicer.length > MOST_BYTES) return oneByOne;
  splicer.copy(marks + 2, marks + 3);
  const bytes = splicer.finish();
  const text = bytes.toString();
  giveBack(bytes);
  if (!isParsedNatively(text)) return oneByOne;
  const values: readonly Json[] = deepFreeze(JSON.parse(text));
  return (slot) => values[positions[slot - from]!] ?? oneByOne(slot);
}
