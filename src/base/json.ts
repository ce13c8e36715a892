// JSON that keeps its digits. Hand-written, since Node 20 has no source text access, and lossless-json reorders
// integer names, drops `__proto__` and overflows the stack on deep input. The native functions do the work
// whenever they are exact.

import { JsonOutline } from "./json-outline.js";

export type Json = null | boolean | number | bigint | string | readonly Json[] | JsonObject;
export interface JsonObject {
  readonly [name: string]: Json;
}

/** An event or a row of unknown shape. */
export type Fields = Record<string, unknown>;

/** JSON text that `stringify` writes as it is. */
export class RawJson {
  constructor(readonly text: string) {}

  /** Makes `JSON.stringify` throw, so that `stringify` falls back to its exact path. */
  toJSON(): never {
    throw new TypeError("RawJson needs sidejoin's stringify.");
  }
}

/** Matches sixteen digits where a number can start. Every integer beyond 2^53 has at least that many. */
const LONG_NUMBER = /(?:^|[:,[])\s*-?\d{16}/;

/**
 * Parses like `JSON.parse`, but an integer beyond 2^53 becomes a `bigint`.
 * @throws SyntaxError if the text is not JSON.
 */
export function parse(text: string): Json {
  if (isParsedNatively(text)) return JSON.parse(text);
  JSON.parse(text); // Only validates.
  return parseExactly(text);
}

/** Whether `JSON.parse` is exact for this text. The first test is only a much faster filter for the second. */
export function isParsedNatively(text: string): boolean {
  return !/\d\d\d\d\d\d\d\d\d\d\d\d\d\d\d\d/.test(text) || !LONG_NUMBER.test(text);
}

/**
 * Serializes like `JSON.stringify`, but a `bigint` is written as its digits, and `undefined` as `null`.
 * @throws TypeError if the value contains itself.
 */
export function stringify(value: unknown): string {
  try {
    return JSON.stringify(value) ?? "null";
  } catch {
    return stringifyExactly(value, []) ?? "null";
  }
}

function stringifyExactly(given: unknown, parents: unknown[]): string | undefined {
  if (given instanceof RawJson) return given.text;
  const value = toJsonValue(given);
  if (typeof value === "bigint") return String(value);
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (parents.includes(value)) throw new TypeError("A value that contains itself cannot be JSON.");
  const inner = [...parents, value];
  if (Array.isArray(value)) return `[${Array.from(value, (item) => stringifyExactly(item, inner) ?? "null").join()}]`;
  const members = Object.entries(value).flatMap(([name, member]) => {
    const text = stringifyExactly(member, inner);
    return text === undefined ? [] : `${JSON.stringify(name)}:${text}`;
  });
  return `{${members.join()}}`;
}

/** Converts a value as JSON does: a `Date` to its text, a boxed number to that number, a function to undefined. */
export function toJsonValue(value: unknown): unknown {
  if (!isObject(value)) return typeof value === "function" || typeof value === "symbol" ? undefined : value;
  if (typeof value.toJSON === "function") return value.toJSON();
  return value instanceof String || value instanceof Number || value instanceof Boolean ? value.valueOf() : value;
}

/** Parses text that is known to be valid JSON, without recursion. */
function parseExactly(text: string): Json {
  const outline = new JsonOutline(text);
  const whole: Json[] = [];
  const open: { readonly value: Json[] | Fields; readonly end: number }[] = [{ value: whole, end: outline.count }];
  for (let node = 0; node < outline.count; node++) {
    while (open.at(-1)!.end <= node) open.pop();
    const parent = open.at(-1)!.value;
    const name: string = Array.isArray(parent) ? "" : JSON.parse(outline.textOf(node++));
    const kind = outline.kindOf(node);
    const value = kind === "scalar" ? parseScalar(outline.textOf(node)) : kind === "array" ? [] : {};
    if (Array.isArray(parent)) parent.push(value);
    else setField(parent, name, value);
    if (kind !== "scalar") open.push({ value: value as Json[] | Fields, end: outline.after(node) });
  }
  return whole[0]!;
}

export function parseScalar(text: string): Json {
  const value: Json = JSON.parse(text);
  return typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(text) ? BigInt(text) : value;
}

export function isObject(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Whether a value is a plain object, whose own fields are all of its content. A Date or a Map is not. */
export function isPlainObject(value: unknown): value is Fields {
  if (!isObject(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Whether a value can be an event: a plain object or an instance of a class, but not a Date, a Map or a Buffer. */
export function isFields(value: unknown): value is Fields {
  return isPlainObject(value) || Object.prototype.toString.call(value) === "[object Object]";
}

/** Returns an own field only, so that `constructor` and `__proto__` are names like any other. */
export function getField(object: Fields, name: string): unknown {
  return Object.hasOwn(object, name) ? object[name] : undefined;
}

export function setField(object: Fields, name: string, value: unknown): void {
  if (name !== "__proto__") object[name] = value;
  else Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
}

/** Avoids spreading, since V8 is several times slower to add fields to such a copy. Only `__proto__` needs it. */
export function shallowCopy(object: Fields): Fields {
  return Object.hasOwn(object, "__proto__") ? { ...object } : Object.assign({}, object);
}

export function deepFreeze<Value>(value: Value): Value {
  if (typeof value !== "object" || value === null) return value;
  for (const inner of Array.isArray(value) ? value : Object.values(value))
    if (typeof inner === "object") deepFreeze(inner);
  return Object.freeze(value);
}

/** Copies all the plain objects and arrays in a value. */
export function deepCopy(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(deepCopy);
  if (!isPlainObject(value)) return value;
  const copy: Fields = {};
  for (const name of Object.keys(value)) setField(copy, name, deepCopy(value[name]));
  return copy;
}

/** Returns "an array", "a string", "null" and so on, for messages. */
export function describeKind(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (Array.isArray(value)) return "an array";
  if (typeof value === "object") return isFields(value) ? "an object" : `an instance of ${value.constructor?.name}`;
  return typeof value === "bigint" ? "a number" : `a ${typeof value}`;
}
