// Builds text out of pieces of other text.
import { byteAt, isSpace, QUOTE, readString } from "./tokens";

/** Writes `count` spans of `text` one after another at `out`. */
export function splice(text: usize, spans: usize, count: u32, out: usize): void {
  for (const end = spans + count * 8; spans < end; spans += 8) {
    out = inline.always(copy(out, text + load<u32>(spans), load<u32>(spans, 4) - load<u32>(spans)));
  }
}

/** Copies bytes, and may write 15 too many. On short spans it beats `memory.copy`, which leaves WebAssembly. */
export function copy(to: usize, from: usize, length: usize): usize {
  for (let at: usize = 0; at < length; at += 16) v128.store(to + at, v128.load(from + at));
  return to + length;
}

/** Drops the white space between the tokens of `count` valid values, in place, and moves their spans' ends. */
export function compact(text: usize, spans: usize, count: u32): void {
  for (const last = spans + count * 8; spans < last; spans += 8) {
    let at = text + load<u32>(spans);
    let out = at;
    for (const end = text + load<u32>(spans, 4); at < end; ) {
      if (isSpace(byteAt(at))) {
        at++;
        continue;
      }
      const tokenEnd = byteAt(at) == QUOTE ? readString(at + 1) : at + 1;
      while (at < tokenEnd) store<u8>(out++, byteAt(at++));
    }
    store<u32>(spans, out - text, 4);
  }
}
