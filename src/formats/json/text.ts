// Takes JSON text apart without parsing its values, so that their digits and escapes stay as they are.

import { getHeapStatistics } from "node:v8";
import { Byte, type Spans } from "../../base/bytes.js";
import { compareDecimals, parseDecimal } from "../../base/decimal.js";
import { SidejoinError } from "../../base/errors.js";
import { splitMembers } from "../../base/json-outline.js";
import type { PlainPath } from "../../base/path.js";
import { groupDigits } from "../../base/wording.js";
import { ANY_DEPTH, FAULT_FLAGS, Scanner, spansAt } from "../../kernel/scanner.js";
import { splitArrays } from "../../kernel/text.js";

/** The limit on an array's length. Each element takes a few hundred bytes of the heap, however short it is. */
const MAX_ELEMENTS = Math.floor(getHeapStatistics().heap_size_limit / 1024);

/** Returns the JSON text at each path, where there is a value. Returns undefined if the text is not JSON. */
export function pickJson(json: Buffer, ...paths: PlainPath[]): (Buffer | undefined)[] | undefined {
  return pickInSpans(json, Uint32Array.of(0, json.length), paths)?.[0];
}

/** Applies `pickJson` to each element of an array. Returns undefined unless the text is a valid array. */
export function pickEach(json: Buffer, ...paths: PlainPath[]): (Buffer | undefined)[][] | undefined {
  const [array] = pickJson(json, []) ?? [];
  if (array?.[0] !== Byte.openArray) return undefined;
  const { spans } = splitArrays(array, Uint32Array.of(0, array.length));
  if (spans.length / 2 <= MAX_ELEMENTS) return pickInSpans(array, spans, paths);
  const limit = groupDigits(MAX_ELEMENTS);
  throw new SidejoinError(`an array has more than ${limit} elements, which would fill Node's heap.`);
}

export function splitArray(json: Buffer): Buffer[] | undefined {
  return pickEach(json, [])?.map(([element]) => element!);
}

/** Returns a valid object's members as text: a string's content, null for null, and otherwise the JSON. */
export function parseCells(json: Buffer): Map<string, string | null> {
  return new Map(Array.from(splitObject(json), ([name, value]) => [name, unquote(value)]));
}

/** Returns the JSON of each member of a valid object. */
export function splitObject(json: Buffer | string): Map<string, string> {
  return splitMembers(json.toString());
}

/** A column's name, and its value as JSON. */
export type JsonMember = readonly [name: string, json: string];

export function formatObject(members: readonly JsonMember[]): string {
  return `{${members.map(([name, json]) => `${JSON.stringify(name)}:${json}`).join()}}`;
}

export function unquote(json: string): string | null {
  return json.startsWith('"') || json === "null" ? JSON.parse(json) : json;
}

/** Returns whether two JSON values are equal, ignoring escapes, member order and the spelling of numbers. */
export function isSameValue(a: string, b: string): boolean {
  if (a[0] === b[0] && (a[0] === "{" || a[0] === "[")) {
    const [own, other] = [findChildren(a), findChildren(b)];
    return own.size === other.size && [...own].every(([name, json]) => isSameValue(json, other.get(name) ?? ""));
  }
  // A CSV cell is a string even where it stands for a number.
  const [x, y] = a[0] === '"' && b[0] === '"' ? [] : [a, b].map((json) => parseDecimal(unquote(json) ?? ""));
  return x && y ? compareDecimals(x, y) === 0 : unquote(a) === unquote(b);
}

function findChildren(json: string): Map<string | number, string> {
  return json[0] === "{" ? splitObject(json) : new Map(splitArray(Buffer.from(json))!.map(String).entries());
}

function pickInSpans(json: Buffer, values: Spans, paths: PlainPath[]): (Buffer | undefined)[][] | undefined {
  const scanner = new Scanner(paths);
  const tape = scanner.scan(json, values, ANY_DEPTH);
  if (tape.flags & FAULT_FLAGS) return undefined;
  const columns = scanner.cells.map((cell) => spansAt(tape, cell));
  return Array.from({ length: values.length / 2 }, (_, i) =>
    columns.map((spans) => (spans[i * 2 + 1] === 0 ? undefined : json.subarray(spans[i * 2], spans[i * 2 + 1]))),
  );
}
