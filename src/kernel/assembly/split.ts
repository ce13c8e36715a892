// Cuts text into spans: pairs of offsets from the start of the text.
import { NO_NODE } from "./paths";
import { allowAnyDepth, readValue } from "./scan";
import { byteAt, CLOSE_ARRAY, COMMA, CR, isSpace, LF, OPEN_ARRAY, skipSpace } from "./tokens";

/**
 * Finds the lines of `text`, which ends with a line end: LF, CRLF or CR. Writes the span and the number (from
 * 0) of each line that is not blank, then the number of lines in all. Returns how many spans it wrote.
 */
export function splitLines(text: usize, length: u32, spans: usize, numbers: usize): u32 {
  let count: u32 = 0;
  let line: u32 = 0;
  for (let start = text; start < text + length; line++) {
    const end = lineEnd(start);
    let first = start;
    while (first < end && inline.always(isSpace(byteAt(first)))) first++;
    if (first < end) {
      store<u32>(spans + count * 8, start - text);
      store<u32>(spans + count * 8, end - text, 4);
      store<u32>(numbers + count++ * 4, line);
    }
    start = byteAt(end) == CR && byteAt(end + 1) == LF ? end + 2 : end + 1;
  }
  store<u32>(numbers + count * 4, line);
  return count;
}

function lineEnd(at: usize): usize {
  while (true) {
    const bytes = v128.load(at);
    const ends = i8x16.bitmask(v128.or(i8x16.eq(bytes, i8x16.splat(<i8>LF)), i8x16.eq(bytes, i8x16.splat(<i8>CR))));
    if (ends != 0) return at + ctz(ends);
    at += 16;
  }
}

/**
 * Writes the spans of the elements of `count` valid values. Those of value `i` are numbered from `firsts[i]` up
 * to `firsts[i + 1]`; an empty span, or a value that is no array, has none.
 */
export function splitArrays(text: usize, values: usize, count: u32, firsts: usize, spans: usize, stackAt: usize): u32 {
  allowAnyDepth(stackAt);
  let total: u32 = 0;
  for (let i: u32 = 0; i < count; i++, values += 8) {
    store<u32>(firsts + i * 4, total);
    let at = text + load<u32>(values);
    if (load<u32>(values) == load<u32>(values, 4) || byteAt(at) != OPEN_ARRAY) continue;
    if (byteAt(skipSpace(at + 1)) == CLOSE_ARRAY) continue;
    while (byteAt(at) != CLOSE_ARRAY) {
      const start = skipSpace(at + 1);
      const end = readValue(start, NO_NODE);
      store<u32>(spans + total * 8, start - text);
      store<u32>(spans + total++ * 8, end - text, 4);
      at = skipSpace(end);
    }
  }
  store<u32>(firsts + count * 4, total);
  return total;
}

/**
 * Validates a text that should be one array, and in the same pass writes the spans of its elements. Returns how many
 * there are, or -1 if it is anything else.
 */
export function splitList(text: usize, length: u32, spans: usize, stackAt: usize): i32 {
  allowAnyDepth(stackAt);
  store<u8>(text + length, 0);
  let at = skipSpace(text);
  if (byteAt(at) != OPEN_ARRAY) return -1;
  let count = 0;
  if (byteAt(skipSpace(at + 1)) == CLOSE_ARRAY) at = skipSpace(at + 1);
  else {
    do {
      const start = skipSpace(at + 1);
      const end = readValue(start, NO_NODE);
      if (end == 0) return -1;
      store<u32>(spans + count * 8, start - text);
      store<u32>(spans + count++ * 8, end - text, 4);
      at = skipSpace(end);
    } while (byteAt(at) == COMMA);
  }
  return byteAt(at) == CLOSE_ARRAY && skipSpace(at + 1) == text + length ? count : -1;
}
