// The fast path from lines of valid JSON to CSV rows. It stops at a line that fits no template or has a special value.
//
// A template is a line with holes in place of its values. It is a run of pieces, each of three words: the address and
// the length of some text, and the column of the hole after it. The last piece has `NO_HOLE`.
import { NO_NODE } from "./paths";
import { allowAnyDepth, readValue } from "./scan";
import { copy } from "./splice";
import { BACKSLASH, byteAt, LF, OPEN_OBJECT, QUOTE, SPACE, sameBytes, textStops } from "./tokens";

const NO_HOLE = u32.MAX_VALUE;

let delimiter: u32 = 0;
/** The address of a table that says, by byte value, whether a string that starts with it needs the slow path. */
let unsafeTable: usize = 0;

/**
 * Writes rows from the line at `at` on, and returns where it stopped. `templates` is a list of addresses that ends in
 * 0. `cells` holds a span per column. `lineEnd` is one or two bytes. The length written goes in the word before `out`.
 */
export function writeCsv(
  at: usize,
  end: usize,
  templates: usize,
  cells: usize,
  width: u32,
  separator: u32,
  lineEnd: u32,
  unsafeStarts: usize,
  stack: usize,
  out: usize,
  outEnd: usize,
): usize {
  delimiter = separator;
  unsafeTable = unsafeStarts;
  allowAnyDepth(stack);
  let to = out;
  while (at < end) {
    let next: usize = 0;
    for (let template = templates; next == 0 && load<usize>(template) != 0; template += 4)
      next = matchTemplate(at, load<usize>(template), cells, width);
    if (next == 0 || to + (next - at) * 2 + width * 3 + 2 > outEnd) break;
    const rowEnd = writeRow(to, cells, width);
    // A row that would be a blank line needs the slow path too.
    if (rowEnd <= to) break;
    store<u16>(rowEnd, lineEnd);
    to = rowEnd + (lineEnd > 0xff ? 2 : 1);
    at = next;
  }
  store<u32>(out - 4, to - out);
  return at;
}

/** Records the values of a line and returns the start of the next line, or 0 if the line does not fit the template. */
function matchTemplate(at: usize, piece: usize, cells: usize, width: u32): usize {
  for (let column: u32 = 0; column < width; column++) store<u64>(cells + column * 8, 0);
  for (; inline.always(sameBytes(at, load<usize>(piece), load<u32>(piece, 4))); piece += 12) {
    at += load<u32>(piece, 4);
    const column = load<u32>(piece, 8);
    if (column == NO_HOLE) return byteAt(at) == LF ? at + 1 : 0;
    if (byteAt(at) == OPEN_OBJECT || byteAt(at) <= SPACE) return 0;
    store<u32>(cells + column * 8, at);
    at = readValue(at, NO_NODE);
    store<u32>(cells + column * 8, at, 4);
  }
  return 0;
}

/** Writes a row and returns its end, or 0 if a value needs the slow path. */
function writeRow(to: usize, cells: usize, width: u32): usize {
  for (let column: u32 = 0; column < width && to != 0; column++) {
    if (column > 0) store<u8>(to++, delimiter);
    const start = load<usize>(cells + column * 8);
    const end = load<usize>(cells + column * 8, 4);
    if (start == end || byteAt(start) == 0x6e /* null */) continue;
    if (byteAt(start) != QUOTE) to = writeCell(to, start, end, false);
    else if (load<bool>(unsafeTable + byteAt(start + 1)) || byteAt(end - 2) == SPACE) return 0;
    else to = writeCell(to, start + 1, end - 1, true);
  }
  return to;
}

/** Writes a cell and returns its end, or 0 if it needs the slow path, as any escape but that of a quote does. */
function writeCell(to: usize, start: usize, end: usize, isString: bool): usize {
  let at = start;
  for (let stops: u32 = 0; stops == 0 && at < end; at += ctz(stops | 0x10000))
    stops = inline.always(textStops(at, delimiter));
  if (at >= end && end > start) return inline.always(copy(to, start, end - start));
  // A tab between an array's elements stops the loop above, and is no reason for quotes.
  if (at < end && byteAt(at) < SPACE && byteAt(at) != delimiter) return 0;
  store<u8>(to++, QUOTE);
  for (at = start; at < end; at++) {
    if (isString && byteAt(at) == BACKSLASH && byteAt(++at) != QUOTE) return 0;
    if (byteAt(at) == QUOTE) store<u8>(to++, QUOTE);
    store<u8>(to++, byteAt(at));
  }
  store<u8>(to++, QUOTE);
  return to;
}
