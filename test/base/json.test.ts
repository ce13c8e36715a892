import { expect, test } from "vitest";
import { parse, stringify } from "../../src/index.js";
import { jsonText } from "../support/json-text.js";
import { forAll } from "../support/property.js";

test("an integer is a bigint only beyond 2^53", () => {
  const text = '[9007199254740991,9007199254740993,-9007199254740993,1e21,0.12345678901234567,"9007199254740993"]';
  expect(parse(text)).toEqual([
    2 ** 53 - 1,
    2n ** 53n + 1n,
    -(2n ** 53n) - 1n,
    1e21,
    0.12345678901234566,
    `${2n ** 53n + 1n}`,
  ]);
  expect(parse(" 12345678901234567890 ")).toBe(12345678901234567890n);
});

test("big integers survive parse and stringify", () => {
  const text = '{"id":123456789012345678901234567890,"inner":[{"n":-9007199254740993}],"s":"x"}';
  expect(stringify(parse(text))).toBe(text);
});

test("__proto__ is an ordinary name", () => {
  const value = parse('{"__proto__":{"polluted":9007199254740993}}');
  expect(Object.keys(value)).toEqual(["__proto__"]);
  expect(value.polluted).toBeUndefined();
});

test("the exact parser agrees with JSON.parse on all but big integers", () => {
  const rounded = (value) => JSON.stringify(value, (_, inner) => (typeof inner === "bigint" ? Number(inner) : inner));
  const property = (text) =>
    expect(rounded(parse(`[${text},9007199254740993]`)[0])).toBe(JSON.stringify(JSON.parse(text)));
  return forAll(1000, [jsonText().value], property);
});

test("beside a bigint, stringify still treats other values as JSON.stringify does", () => {
  const rest = { date: new Date(0), gone: undefined, list: [undefined, Number.NaN, () => {}], text: '"\n' };
  expect(stringify({ ...rest, n: 1n })).toBe(JSON.stringify({ ...rest, n: 1 }));
});

test("invalid JSON throws", () => {
  const loop = { n: 1n };
  loop.self = loop;
  expect(() => parse("{")).toThrow(SyntaxError);
  expect(() => stringify(loop)).toThrow("A value that contains itself cannot be JSON.");
});
