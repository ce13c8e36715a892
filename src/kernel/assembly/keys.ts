// The fast path for keys made of integers and of strings without escapes, whose JSON bytes are the key's bytes.
import { copy } from "./splice";
import { BACKSLASH, byteAt, digitStops, QUOTE } from "./tokens";

// A slot's status. The numbers are those of `waiting`, `noKey` and `refused` in model/status.ts.
const COPIED: u32 = 0;
const ABSENT: u32 = 3;
const SLOW_PATH: u32 = 4;

const PART_SEPARATOR: u32 = 0xff;

/**
 * Copies the fast-path keys of `count` slots to `out`, which has `capacity` bytes. Each part is two words: the address
 * of its spans by slot, and whether its strings may take the fast path. Writes each slot's end to `bounds[1...]`, and
 * its status. Returns 0 unless some key needs the slow path.
 */
export function copyKeys(
  text: usize,
  parts: usize,
  partCount: u32,
  count: u32,
  maxBytes: u32,
  out: usize,
  capacity: u32,
  bounds: usize,
  statuses: usize,
): u32 {
  let allStatuses: u32 = 0;
  let keyStart = out;
  for (let slot: u32 = 0; slot < count; slot++) {
    let to = keyStart;
    let status = COPIED;
    for (let part: u32 = 0; part < partCount; part++) {
      const span = load<usize>(parts + part * 8) + slot * 8;
      let start = text + load<u32>(span);
      let end = text + load<u32>(span, 4);
      if (start == end || byteAt(start) == 0x6e /* null */) {
        status = max(status, ABSENT);
        continue;
      }
      let isFastPath: bool;
      if (byteAt(start) == QUOTE)
        isFastPath = inline.always(hasNoEscape(++start, --end)) && load<bool>(parts + part * 8, 4);
      else isFastPath = inline.always(isInteger(start, end));
      if (isFastPath && to + (end - start) < out + capacity) {
        if (part > 0) store<u8>(to++, PART_SEPARATOR);
        to = inline.always(copy(to, start, end - start));
      } else status = SLOW_PATH;
    }
    if (to - keyStart > maxBytes) status = SLOW_PATH;
    if (status == COPIED) keyStart = to;
    store<u32>(bounds + slot * 4, keyStart - out, 4);
    store<u8>(statuses + slot, status);
    allStatuses |= status;
  }
  return allStatuses & SLOW_PATH;
}

function hasNoEscape(at: usize, end: usize): bool {
  for (; at < end; at += 16) {
    const escapes = i8x16.bitmask(i8x16.eq(v128.load(at), i8x16.splat(<i8>BACKSLASH)));
    if (escapes != 0) return at + ctz(escapes) >= end;
  }
  return true;
}

/** Returns whether a value is a plain integer. Minus zero is not, since it is another spelling of zero. */
function isInteger(at: usize, end: usize): bool {
  if (byteAt(at) == 0x2d /* - */ && byteAt(++at) == 0x30) return false;
  for (; at < end; at += 16) {
    const others = inline.always(digitStops(at));
    if (others != 0) return at + ctz(others) >= end;
  }
  return true;
}
