// The fast path for edits that only append members to objects. In the `preload` benchmark it takes under a quarter of
// the time of listing the same pieces for a splicer.
import type { Spans } from "../base/bytes.js";
import type { Tape } from "./scanner.js";
import { TEXT } from "./scratch.js";
import type { Splicer } from "./splicer.js";

/** A member to append. Its spans are offsets as the splicer takes them. */
export interface AppendedMember {
  /** The position of the member's cell in a tape record. */
  readonly cell: number;
  /** The span of `,"name":`. */
  readonly nameStart: number;
  readonly nameEnd: number;
  /** The value for each record from `firstSlot` on. An empty span adds no member. */
  readonly values: Spans | undefined;
  readonly firstSlot: number;
}

/**
 * Returns the chosen objects of a tape as NDJSON, with the members appended. The tape's text must be the splicer's
 * first source. Returns undefined if an object already has one of the members.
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
  const maxBytes = kernel.call.measureMembers(tape, stride * 4, chosen, count, list, end);
  if (maxBytes < 0) return undefined;
  const spans = kernel.allocate(count * 8);
  const out = kernel.allocate(maxBytes);
  const length = kernel.call.appendMembers(tape, stride * 4, chosen, count, list, end, TEXT, out, spans);
  return { bytes: kernel.takeBytes(out, length), spans: kernel.takeWords(spans, count * 2) };
}
