// JSON's tokens (RFC 8259). Each reader takes the address of a token's first byte and returns the address
// after its last, or 0 with `faultAt` set. Text must end in a byte that no token may hold, such as 0.

const TAB: u32 = 0x09;
export const LF: u32 = 0x0a;
export const CR: u32 = 0x0d;
export const SPACE: u32 = 0x20;
export const QUOTE: u32 = 0x22;
export const COMMA: u32 = 0x2c;
export const COLON: u32 = 0x3a;
export const OPEN_ARRAY: u32 = 0x5b;
export const BACKSLASH: u32 = 0x5c;
export const CLOSE_ARRAY: u32 = 0x5d;
export const OPEN_OBJECT: u32 = 0x7b;
export const CLOSE_OBJECT: u32 = 0x7d;

// The flags that a scan sets for a value. scanner.ts has the same numbers.
export const BAD_SYNTAX: u32 = 1;
const BAD_UTF8: u32 = 2;
export const TOO_DEEP: u32 = 4;
const SPACED: u32 = 8;
const MULTILINE: u32 = 16;
export const NOT_OBJECT: u32 = 32;

export let flags: u32 = 0;
export let faultAt: usize = 0;
/** The address of the latest backslash, which shows whether a name must be decoded to be compared. */
export let escapeAt: usize = 0;

export function resetFlags(): void {
  flags = 0;
  escapeAt = 0;
}

export function setFlag(flag: u32): void {
  flags |= flag;
}

/** Returns and clears the flags, to isolate those of what is read next. The caller must set them again. */
export function takeFlags(): u32 {
  const taken = flags;
  flags = 0;
  return taken;
}

export function fault(kind: u32, at: usize): usize {
  flags |= kind;
  faultAt = at;
  return 0;
}

export function byteAt(at: usize): u32 {
  return load<u8>(at);
}

export function isSpace(byte: u32): bool {
  return byte == SPACE || byte == LF || byte == CR || byte == TAB;
}

export function skipSpace(at: usize): usize {
  // Most text has no spaces, and then should not pay for entering a loop.
  if (byteAt(at) > SPACE) return at;
  while (inline.always(isSpace(byteAt(at)))) {
    flags |= byteAt(at) == LF || byteAt(at) == CR ? SPACED | MULTILINE : SPACED;
    at++;
  }
  return at;
}

/** V8 builds a constant vector with three instructions wherever it is used, and loads one with one. */
const SPLATS = memory.data<u64>(
  [
    0x0202020202020202, 0x0202020202020202, 0x2121212121212121, 0x2121212121212121, 0x5c5c5c5c5c5c5c5c,
    0x5c5c5c5c5c5c5c5c, 0x4646464646464646, 0x4646464646464646, 0x7676767676767676, 0x7676767676767676,
  ],
  16,
);

/** Returns a bit for each of 16 bytes that is a quote, a backslash, a control character or not ASCII. */
function stringStops(at: usize): u32 {
  const bytes = v128.load(at);
  // Flipping one bit makes a quote a space. As signed bytes, all but the backslash then lie below 0x21.
  const low = i8x16.lt_s(v128.xor(bytes, v128.load(SPLATS)), v128.load(SPLATS, 16));
  return i8x16.bitmask(v128.or(low, i8x16.eq(bytes, v128.load(SPLATS, 32))));
}

/** Returns a bit for each of 16 bytes that is a quote, a backslash, a control character or the delimiter. */
export function textStops(at: usize, delimiter: u32): u32 {
  const bytes = v128.load(at);
  const ascii = inline.always(stringStops(at)) & ~i8x16.bitmask(bytes);
  return ascii | i8x16.bitmask(i8x16.eq(bytes, i8x16.splat(<i8>delimiter)));
}

/** Returns a bit for each of 16 bytes that is not a digit. Adding 0x46 makes digits the ten greatest signed bytes. */
export function digitStops(at: usize): u32 {
  return i8x16.bitmask(i8x16.lt_s(i8x16.add(v128.load(at), v128.load(SPLATS, 48)), v128.load(SPLATS, 64)));
}

/** Reads a string from after its opening quote, or from any character within it. */
export function readString(at: usize): usize {
  while (true) {
    const stops = inline.always(stringStops(at));
    if (stops == 0) {
      at += 16;
      continue;
    }
    at += ctz(stops);
    if (byteAt(at) == QUOTE) return at + 1;
    at = byteAt(at) == BACKSLASH ? readEscape(at) : readNonAscii(at);
    if (at == 0) return 0;
  }
}

/** Reads a string, with no loop and no call for up to 31 plain characters. That saves a tenth of a scan. */
export function readShortString(at: usize): usize {
  const stops = inline.always(stringStops(at));
  if (stops != 0) at += ctz(stops);
  else at += 16 + ctz(inline.always(stringStops(at + 16)) | 0x10000);
  if (byteAt(at) == QUOTE) return at + 1;
  return readString(at);
}

/** Reads a number that starts with a digit from 1 to 9, with no loop and no call for a short integer. */
export function readShortNumber(at: usize): usize {
  const end = at + ctz(inline.always(digitStops(at)) | 0x10000);
  // A point, an exponent and a seventeenth digit all lie in this range, and a comma and a brace outside it.
  if (byteAt(end) - 0x2e > 0x65 - 0x2e) return end;
  return readNumber(at);
}

/** Reads `true`, `false`, `null`, or a number that starts with 0 or a minus sign. */
export function readLiteral(at: usize): usize {
  if (byteAt(at) == 0x30) return readNumber(at);
  if (byteAt(at) == 0x2d /* - */) return readNumber(at + 1);
  const word = load<u32>(at);
  if (word == 0x65757274 /* true */ || word == 0x6c6c756e /* null */) return at + 4;
  if (word == 0x736c6166 /* fals */ && byteAt(at + 4) == 0x65) return at + 5;
  return fault(BAD_SYNTAX, at);
}

/** Reads a number from after its sign. */
function readNumber(at: usize): usize {
  at = byteAt(at) == 0x30 ? at + 1 : inline.always(readDigits(at));
  if (at == 0) return 0;
  if (byteAt(at) == 0x2e /* . */) {
    at = readDigits(at + 1);
    if (at == 0) return 0;
  }
  if ((byteAt(at) | 0x20) != 0x65 /* e or E */) return at;
  const sign = byteAt(at + 1);
  return readDigits(sign == 0x2b || sign == 0x2d ? at + 2 : at + 1);
}

function readDigits(start: usize): usize {
  let at = start;
  while (true) {
    const others = inline.always(digitStops(at));
    at += ctz(others | 0x10000);
    if (others != 0) return at == start ? fault(BAD_SYNTAX, at) : at;
  }
}

function readEscape(at: usize): usize {
  escapeAt = at;
  if (escapedUnit(at) < 0) return fault(BAD_SYNTAX, at + 1);
  return at + escapeLength(at);
}

export function escapeLength(at: usize): usize {
  return byteAt(at + 1) == 0x75 /* u */ ? 6 : 2;
}

/** Returns the UTF-16 code unit of the escape at `at`, or a negative number if the escape is invalid. */
export function escapedUnit(at: usize): i32 {
  const letter = byteAt(at + 1);
  if (letter == QUOTE || letter == BACKSLASH || letter == 0x2f /* / */) return letter;
  if (letter == 0x62 /* b */) return 0x08;
  if (letter == 0x66 /* f */) return 0x0c;
  if (letter == 0x6e /* n */) return LF;
  if (letter == 0x72 /* r */) return CR;
  if (letter == 0x74 /* t */) return TAB;
  if (letter != 0x75 /* u */) return -1;
  return (hexAt(at + 2) << 12) | (hexAt(at + 3) << 8) | (hexAt(at + 4) << 4) | hexAt(at + 5);
}

function hexAt(at: usize): i32 {
  const digit = byteAt(at) - 0x30;
  const letter = (byteAt(at) | 0x20) - 0x61;
  return digit < 10 ? <i32>digit : letter < 6 ? <i32>letter + 10 : -1;
}

/** Reads a run of multi-byte characters: no overlong form, no surrogate, nothing past U+10FFFF (RFC 3629). */
function readNonAscii(at: usize): usize {
  if (byteAt(at) < SPACE) return fault(BAD_SYNTAX, at);
  while (byteAt(at) >= 0x80) {
    const bytes = bswap(load<u32>(at));
    const head = bytes >> 16;
    if ((bytes & 0xe0c00000) == 0xc0800000 && head >= 0xc280) at += 2;
    else if ((bytes & 0xf0c0c000) == 0xe0808000 && head >= 0xe0a0 && (head & 0xffe0) != 0xeda0) at += 3;
    else if ((bytes & 0xf8c0c0c0) == 0xf0808080 && head >= 0xf090 && head < 0xf490) at += 4;
    else return fault(BAD_UTF8, at);
  }
  return at;
}

export function sameBytes(a: usize, b: usize, length: u32): bool {
  for (let at: u32 = 0; at < length; at += 16) {
    const differences = i8x16.bitmask(i8x16.ne(v128.load(a + at), v128.load(b + at)));
    if (differences != 0) return at + ctz(differences) >= length;
  }
  return true;
}
