import { Byte, isLineEnd, isSpace } from "../../base/bytes.js";

/**
 * Detects from the first value whether JSON text has one value per line, or must be split by its brackets. Lines are
 * faster to split, and a broken line affects no other. Returns undefined if more text is needed.
 */
export function detectJsonLayout(head: Buffer): "lines" | "values" | undefined {
  const start = skipSpace(head, 0);
  if (start === head.length) return undefined;
  if (head[start] !== Byte.openObject) return head[start] === Byte.openArray ? detectArrayLayout(head, start) : "lines";
  let depth = 0;
  let inString = false;
  for (let at = start; at < head.length; at++) {
    const byte = head[at]!;
    if (isLineEnd(byte)) return depth === 0 ? "lines" : detectLayoutAfterOpenLine(head, at);
    if (at > start && depth === 0 && !isSpace(byte))
      return byte === Byte.openObject || byte === Byte.comma ? "values" : "lines";
    if (byte === Byte.quote) inString = !inString;
    else if (inString) at += byte === Byte.backslash && !isLineEnd(head[at + 1]) ? 1 : 0;
    else if (byte === Byte.openObject) depth++;
    else if (byte === Byte.closeObject) depth--;
  }
  return undefined;
}

/** Tells an array of events from a stray line such as `[INFO] starting`. */
function detectArrayLayout(head: Buffer, start: number): "lines" | "values" | undefined {
  const next = skipSpace(head, start + 1);
  if (next === head.length) return undefined;
  const isOnOwnLine = head.subarray(start, next).some(isLineEnd);
  return isOnOwnLine || head[next] === Byte.openObject || head[next] === Byte.closeArray ? "values" : "lines";
}

/** Uses the second line to decide whether a first line that leaves its object open is pretty-printed or broken. */
function detectLayoutAfterOpenLine(head: Buffer, lineEnd: number): "lines" | "values" | undefined {
  const next = skipSpace(head, lineEnd);
  if (next === head.length) return undefined;
  return head[next] === Byte.openObject && isLineEnd(head[next - 1]) ? "lines" : "values";
}

export function skipSpace(bytes: Buffer, from: number): number {
  let at = from;
  while (isSpace(bytes[at])) at++;
  return at;
}
