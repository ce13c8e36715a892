// The usual edit, in which objects only gain members at their end. In the `preload` benchmark it takes under a quarter of the
// time of listing the same pieces for a splicer.
import type { Spans } from "../base/bytes.js";
import type { Tape } from "./scanner.js";
import { TEXT } from "./scratch.js";
import type { Splicer } from "./splicer.js";

/** Its spans are offsets that the splicer takes. */
export interface AppendedMember {
  /** Where in a record its cell is. */
  readonly cell: number;
  /** `,"name":` */
  readonly nameStart: number;
  readonly nameEnd: number;
  /** For each record from `firstSlot` on. An empty span adds no member. */
  readonly values: Spans | undefined;
  readonly firstSlot: number;
}

/**
 * Some of the objects on a tape, whose text is the splicer's first source, as NDJSON with more members. Undefined if
 * one of them has such a member already.
 */
export function appendMembers(
  splicer: Splicer,
  { words, stride }: Pick<Tape, "words" | "stride">,
  records: Uint32Array,
  members: readonly AppendedMember[],
): { bytes: Buffer; spans: Spans } | undefined {
  const kernel = splicer.placeSources();
  const list = kernel.allocate(members.length * 16);
  for (let i = 0; i < members.length; i++) {
    const { cell, nameStart, nameEnd, values, firstSlot } = members[i]!;
    const member = [cell * 4, nameStart, nameEnd, kernel.putWords(values!) - firstSlot * 8];
    kernel.words.set(member, list / 4 + i * 4);
  }
  const count = records.length;
  const [tape, chosen, end] = [kernel.putWords(words), kernel.putWords(records), list + members.length * 16];
  const most = kernel.call.measureMembers(tape, stride * 4, chosen, count, list, end);
  if (most < 0) return undefined;
  const spans = kernel.allocate(count * 8);
  const out = kernel.allocate(most);
  const length = kernel.call.appendMembers(tape, stride * 4, chosen, count, list, end, TEXT, out, spans);
  return { bytes: kernel.takeBytes(out, length), spans: kernel.takeWords(spans, count * 2) };
}
