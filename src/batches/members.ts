import { Byte, isSpace } from "../base/bytes.js";

/** The offsets of one member in the text of an object. Its name starts and ends with a quote. */
export interface MemberSpan {
  readonly nameStart: number;
  readonly nameEnd: number;
  readonly valueStart: number;
  readonly valueEnd: number;
}

/**
 * Lists every member of the valid object at `start`. A scan is not enough for a `drop`: it finds only the last of two
 * members with one name, and removing only that would expose the other.
 */
export function listMemberSpans(bytes: Buffer, start: number): MemberSpan[] {
  const members: MemberSpan[] = [];
  for (let at = skipSpace(bytes, start + 1); bytes[at] === Byte.quote; ) {
    const nameEnd = skipValue(bytes, at);
    const valueStart = skipSpace(bytes, skipSpace(bytes, nameEnd) + 1);
    const valueEnd = skipValue(bytes, valueStart);
    members.push({ nameStart: at, nameEnd, valueStart, valueEnd });
    at = skipSpace(bytes, valueEnd);
    if (bytes[at] === Byte.comma) at = skipSpace(bytes, at + 1);
  }
  return members;
}

function skipSpace(bytes: Buffer, start: number): number {
  let at = start;
  while (isSpace(bytes[at])) at++;
  return at;
}

/** Returns the end of the name or the value at `start`. */
function skipValue(bytes: Buffer, start: number): number {
  for (let at = start, depth = 0; ; at++) {
    const byte = bytes[at];
    const isClosing = byte === Byte.closeObject || byte === Byte.closeArray;
    if (depth === 0 && (isClosing || byte === Byte.comma || byte === Byte.colon || isSpace(byte))) return at;
    if (isClosing) depth--;
    else if (byte === Byte.openObject || byte === Byte.openArray) depth++;
    else if (byte === Byte.quote) while (bytes[++at] !== Byte.quote) if (bytes[at] === Byte.backslash) at++;
  }
}

export function hasName(bytes: Buffer, { nameStart, nameEnd }: MemberSpan, name: string): boolean {
  let at = nameStart + 1;
  while (
    at < nameEnd - 1 &&
    bytes[at] !== Byte.backslash &&
    bytes[at] === name.charCodeAt(at - nameStart - 1) &&
    bytes[at]! < 0x80
  )
    at++;
  if (at === nameEnd - 1) return at - nameStart - 1 === name.length;
  // Only an escape or a character beyond ASCII can differ as a byte, and still be the same.
  return (
    (bytes[at] === Byte.backslash || bytes[at]! >= 0x80) &&
    JSON.parse(bytes.toString("utf8", nameStart, nameEnd)) === name
  );
}
