// The fast path for edits that only append members to objects.
//
// The objects are some of the records on a tape. A member is four words: the offset of its cell in a record; the span
// of `,"name":`; and the address of its values' spans, by record. An empty value adds no member.
import { copy } from "./splice";
import { byteAt, isSpace, OPEN_OBJECT } from "./tokens";

/** Returns an upper bound on the bytes that `appendMembers` writes, or -1 if an object already has a member. */
export function measureMembers(tape: usize, stride: u32, records: usize, count: u32, members: usize, end: usize): f64 {
  let bytes: u64 = 0;
  for (let i: u32 = 0; i < count; i++) {
    const number = load<u32>(records + i * 4);
    const record = tape + number * stride;
    bytes += load<u32>(record, 12) - load<u32>(record, 8) + 1;
    for (let member = members; member < end; member += 16) {
      if (load<u32>(record + load<u32>(member)) != 0) return -1;
      const value = load<usize>(member, 12) + number * 8;
      bytes += load<u32>(member, 8) - load<u32>(member, 4) + load<u32>(value, 4) - load<u32>(value);
    }
  }
  return <f64>bytes;
}

/** Writes the objects as lines at `out`, and their spans at `spans`. Returns the bytes written. */
export function appendMembers(
  tape: usize,
  stride: u32,
  records: usize,
  count: u32,
  members: usize,
  end: usize,
  text: usize,
  out: usize,
  spans: usize,
): u32 {
  let to = out;
  for (let i: u32 = 0; i < count; i++, spans += 8) {
    const number = load<u32>(records + i * 4);
    const start = text + load<u32>(tape + number * stride, 8);
    const brace = text + load<u32>(tape + number * stride, 12) - 1;
    store<u32>(spans, to - out);
    to = inline.always(copy(to, start, brace - start));
    // The first member of an object takes no comma.
    let skipped = <u32>inline.always(isEmptyBefore(brace));
    for (let member = members; member < end; member += 16) {
      const value = load<usize>(member, 12) + number * 8;
      const length = load<u32>(value, 4) - load<u32>(value);
      if (length == 0) continue;
      const name = load<u32>(member, 4) + skipped;
      to = inline.always(copy(to, text + name, load<u32>(member, 8) - name));
      to = inline.always(copy(to, text + load<u32>(value), length));
      skipped = 0;
    }
    store<u16>(to, 0x0a7d /* a closing brace and a line feed */);
    store<u32>(spans, to + 1 - out, 4);
    to += 2;
  }
  return <u32>(to - out);
}

function isEmptyBefore(brace: usize): bool {
  let last = brace - 1;
  while (inline.always(isSpace(byteAt(last)))) last--;
  return byteAt(last) == OPEN_OBJECT;
}
