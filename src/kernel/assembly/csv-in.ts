// The fast path from CSV records to JSON objects of strings and nulls. A record takes it if it has a cell for each
// column, not all empty, and no cell has a backslash, a control character or, unquoted, a space at either end.
import { copy } from "./splice";
import { byteAt, CLOSE_OBJECT, CR, LF, QUOTE, SPACE, textStops } from "./tokens";

/** Where the next byte is written. */
let to: usize = 0;

/**
 * Converts records from `at` on, until one needs the slow path, has no line end, or might not fit before `outEnd`. The
 * text must end in a zero. `prefixes` holds the bounds of each column's `{"name":` or `,"name":`. Writes three words
 * for each record: where its text ends, where the next starts, and where its JSON ends. Returns their count.
 */
export function readCsv(
  at: usize,
  end: usize,
  delimiter: u32,
  quote: u32,
  maxBytes: u32,
  prefixes: usize,
  width: u32,
  out: usize,
  outEnd: usize,
  records: usize,
): u32 {
  const extraBytes = load<u32>(prefixes + width * 4) - load<u32>(prefixes) + width * 4 + 1;
  to = out;
  let count: u32 = 0;
  for (; to + (end - at) + extraBytes <= outEnd; count++, records += 12) {
    const start = at;
    for (let column: u32 = 0; column < width; column++) {
      if (column > 0 && byteAt(at++) != delimiter) return count;
      const prefix = load<usize>(prefixes + column * 4);
      to = inline.always(copy(to, prefix, load<usize>(prefixes + column * 4, 4) - prefix));
      at = byteAt(at) == quote ? readQuoted(at + 1) : inline.always(readBare(at, delimiter));
      if (at == 0) return count;
    }
    const next = byteAt(at) == CR ? at + 1 : at;
    if (byteAt(next) != LF || at - start < width || at - start > maxBytes) return count;
    store<u8>(to++, CLOSE_OBJECT);
    store<u32>(records, at);
    store<u32>(records, next + 1, 4);
    store<u32>(records, to, 8);
    at = next + 1;
  }
  return count;
}

/** Reads an unquoted cell. It stops at a quote or a backslash too, where the caller then finds no delimiter. */
function readBare(start: usize, delimiter: u32): usize {
  let at = start;
  for (let stops: u32 = 0; stops == 0; at += ctz(stops | 0x10000)) stops = inline.always(textStops(at, delimiter));
  if (at == start) {
    store<u32>(to, 0x6c6c756e /* null */);
    to += 4;
    return at;
  }
  if (byteAt(start) == SPACE || byteAt(at - 1) == SPACE) return 0;
  store<u8>(to, QUOTE);
  to = inline.always(copy(to + 1, start, at - start));
  store<u8>(to++, QUOTE);
  return at;
}

/** Reads a quoted cell from after its opening quote. */
function readQuoted(at: usize): usize {
  store<u8>(to++, QUOTE);
  while (true) {
    const length = ctz(inline.always(textStops(at, QUOTE)) | 0x10000);
    to = inline.always(copy(to, at, length));
    at += length;
    if (length == 16) continue;
    if (byteAt(at++) != QUOTE) return 0;
    if (byteAt(at) != QUOTE) break;
    store<u16>(to, 0x225c /* \" */);
    to += 2;
    at++;
  }
  store<u8>(to++, QUOTE);
  return at;
}
