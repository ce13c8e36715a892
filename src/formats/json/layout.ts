import { Byte, isLineEnd, isSpace } from "../../base/bytes.js";

/**
 * Whether JSON text has a value on each line, which is fast to cut and in which a broken line harms no other, or
 * must be cut by its brackets. The first value decides. Undefined if more of the text is needed.
 */
export function detectJsonLayout(head: Buffer): "lines" | "values" | undefined {
  const start = skipSpace(head, 0);
  if (start === head.length) return undefined;
  if (head[start] !== Byte.openObject) return head[start] === Byte.openArray ? layoutOfArray(head, start) : "lines";
  let depth = 0;
  let inString = false;
  for (let at = start; at < head.length; at++) {
    const byte = head[at]!;
    if (isLineEnd(byte)) return depth === 0 ? "lines" : layoutAfterOpenLine(head, at);
    if (at > start && depth === 0 && !isSpace(byte))
      return byte === Byte.openObject || byte === Byte.comma ? "values" : "lines";
    if (byte === Byte.quote) inString = !inString;
    else if (inString) at += byte === Byte.backslash && !isLineEnd(head[at + 1]) ? 1 : 0;
    else if (byte === Byte.openObject) depth++;
    else if (byte === Byte.closeObject) depth--;
  }
  return undefined;
}

/** An array of events, or a stray line such as `[INFO] starting`. */
function layoutOfArray(head: Buffer, start: number): "lines" | "values" | undefined {
  const next = skipSpace(head, start + 1);
  if (next === head.length) return undefined;
  const isOnOwnLine = head.subarray(start, next).some(isLineEnd);
  return isOnOwnLine || head[next] === Byte.openObject || head[next] === Byte.closeArray ? "values" : "lines";
}

/** A first line that leaves its object open is either pretty-printed or broken. The next line tells which. */
function layoutAfterOpenLine(head: Buffer, lineEnd: number): "lines" | "values" | undefined {
  const next = skipSpace(head, lineEnd);
  if (next === head.length) return undefined;
  return head[next] === Byte.openObject && isLineEnd(head[next - 1]) ? "lines" : "values";
}

export function skipSpace(bytes: Buffer, from: number): number {
  let at = from;
  while (isSpace(bytes[at])) at++;
  return at;
}
