// The usual key is made of strings without escapes and of whole numbers, whose bytes are the key's.
import { copy } from "./splice";
import { BACKSLASH, byteAt, digitStops, QUOTE } from "./tokens";

// What becomes of a slot, in the numbers of model/status.ts for `waiting`, `noKey` and `refused`.
const COPIED: u32 = 0;
const ABSENT: u32 = 3;
const UNUSUAL: u32 = 4;

const PART_SEPARATOR: u32 = 0xff;

/**
 * Copies the usual keys of `count` slots to `out`, which has `room` bytes. Each part is two words: the address of its
 * span for each slot, and whether its strings are usual. Writes each slot's end to `bounds[1...]`, and its mark.
 * Returns 0 unless some key is unusual.
 */
export function copyKeys(
  text: usize,
  parts: usize,
  partCount: u32,
  count: u32,
  maxBytes: u32,
  out: usize,
  room: u32,
  bounds: usize,
  marks: usize,
): u32 {
  let allMarks: u32 = 0;
  let keyStart = out;
  for (let slot: u32 = 0; slot < count; slot++) {
    let to = keyStart;
    let mark = COPIED;
    for (let part: u32 = 0; part < partCount; part++) {
      const span = load<usize>(parts + part * 8) + slot * 8;
      let start = text + load<u32>(span);
      let end = text + load<u32>(span, 4);
      if (start == end || byteAt(start) == 0x6e /* null */) {
        mark = max(mark, ABSENT);
        continue;
      }
      let isUsual: bool;
      if (byteAt(start) == QUOTE)
        isUsual = inline.always(hasNoEscape(++start, --end)) && load<bool>(parts + part * 8, 4);
      else isUsual = inline.always(isWhole(start, end));
      if (isUsual && to + (end - start) < out + room) {
        if (part > 0) store<u8>(to++, PART_SEPARATOR);
        to = inline.always(copy(to, start, end - start));
      } else mark = UNUSUAL;
    }
    if (to - keyStart > maxBytes) mark = UNUSUAL;
    if (mark == COPIED) keyStart = to;
    store<u32>(bounds + slot * 4, keyStart - out, 4);
    store<u8>(marks + slot, mark);
    allMarks |= mark;
  }
  return allMarks & UNUSUAL;
}

function hasNoEscape(at: usize, end: usize): bool {
  for (; at < end; at += 16) {
    const escapes = i8x16.bitmask(i8x16.eq(v128.load(at), i8x16.splat(<i8>BACKSLASH)));
    if (escapes != 0) return at + ctz(escapes) >= end;
  }
  return true;
}

/** Minus zero is another spelling of zero. */
function isWhole(at: usize, end: usize): bool {
  if (byteAt(at) == 0x2d /* - */ && byteAt(++at) == 0x30) return false;
  for (; at < end; at += 16) {
    const others = inline.always(digitStops(at));
    if (others != 0) return at + ctz(others) >= end;
  }
  return true;
}
