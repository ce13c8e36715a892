// A fast path for typed cells, most of which are already valid JSON apart from their quotes. Checking their bytes,
// without creating strings, halves the time of a typed CSV in the `reload` benchmark.
import { Byte } from "../../base/bytes.js";
import type { ColumnType, SourceDialect } from "./types.js";

const POINT = 0x2e;
const BOOLEANS = [Buffer.from("true"), Buffer.from("false")];

/** Returns whether the text between two offsets is already what `convertValue` would produce. */
export function isPlainValue(
  bytes: Buffer,
  start: number,
  end: number,
  type: ColumnType,
  spelling: SourceDialect,
): boolean {
  if (type === "boolean") {
    const word = BOOLEANS[end - start - "true".length];
    return word?.every((byte, i) => byte === bytes[start + i]) ?? false;
  }
  if (type !== "integer" && type !== "number") return false;
  const first = type === "number" && bytes[start] === Byte.minus ? start + 1 : start;
  const point = skipDigits(bytes, first, end);
  if (point === first || (bytes[first] === Byte.zero && point > first + 1)) return false;
  if (point === end) return true;
  const hasFraction = type === "number" && spelling.decimalMark === "." && bytes[point] === POINT && point + 1 < end;
  return hasFraction && skipDigits(bytes, point + 1, end) === end;
}

function skipDigits(bytes: Buffer, from: number, end: number): number {
  let at = from;
  while (at < end && bytes[at]! >= Byte.zero && bytes[at]! <= Byte.nine) at++;
  return at;
}
