// Holds the evaluator, with its fast forms, to a plain one that computes with big.js and JavaScript's strings.

import Big from "big.js";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parse } from "../../src/base/json.js";
import { enrichObjects, enrichText } from "../support/app.js";
import { forAll } from "../support/property.js";

const Exact = Big();
[Exact.DP, Exact.RM] = [18, Big.roundHalfUp];
class Failure extends Error {}
const oneOf = (...choices) => fc.constantFrom(...choices);

/** A number is `{ big, scale }`. */
const fromText = (text) => ({ big: Exact(text), scale: text.split(".")[1]?.length ?? 0 });
const toText = ({ big, scale }) =>
  big
    .abs()
    .toFixed(scale)
    .replace(/^/, big.lt(0) ? "-" : "");
const nonZero = ({ big }) => {
  if (big.eq(0)) throw new Failure();
  return big;
};
const rounded =
  (mode) =>
  (a, digits = 0) => ({ big: a.big.round(digits, mode(a.big.lt(0))), scale: Math.min(a.scale, digits) });
const widest = (a, b) => Math.max(a.scale, b.scale);
const strict =
  (compute) =>
  (row, ...args) => {
    const values = args.map((arg) => arg(row));
    const result = values.includes(null) ? null : compute(...values);
    if (result?.big instanceof Exact && (result.scale > 100 || result.big.e + 1 + result.scale > 100))
      throw new Failure();
    return result;
  };
const junction = (decisive) => (row, a, b) => {
  const first = a(row);
  const second = first === decisive ? decisive : b(row);
  return second === decisive ? decisive : first === null || second === null ? null : !decisive;
};
const choose = (row, test, a, b) => (test(row) === true ? a(row) : b(row));

/** By the type of their result: a template, the types of its arguments, and the reference. */
const OPERATIONS = {
  number: [
    ["($ + $)", "number number", strict((a, b) => ({ big: a.big.plus(b.big), scale: widest(a, b) }))],
    ["($ - $)", "number number", strict((a, b) => ({ big: a.big.minus(b.big), scale: widest(a, b) }))],
    ["($ * $)", "number number", strict((a, b) => ({ big: a.big.times(b.big), scale: a.scale + b.scale }))],
    ["($ / $)", "number number", strict((a, b) => fromText(a.big.div(nonZero(b)).toFixed()))],
    ["($ % $)", "number number", strict((a, b) => ({ big: a.big.mod(nonZero(b)), scale: widest(a, b) }))],
    ["(- $)", "number", strict((a) => ({ ...a, big: a.big.times(-1) }))],
    ["ABS($)", "number", strict((a) => ({ ...a, big: a.big.abs() }))],
    ["ROUND($, 2)", "number", strict((a) => rounded(() => Big.roundHalfUp)(a, 2))],
    ["TRUNCATE($, 1)", "number", strict((a) => rounded(() => Big.roundDown)(a, 1))],
    ["FLOOR($)", "number", strict(rounded((isNegative) => (isNegative ? Big.roundUp : Big.roundDown)))],
    ["CEIL($)", "number", strict(rounded((isNegative) => (isNegative ? Big.roundDown : Big.roundUp)))],
    ["GREATEST($, $)", "number number", strict((a, b) => (b.big.gt(a.big) ? b : a))],
    ["CHAR_LENGTH($)", "text", strict((text) => fromText(String([...text].length)))],
    ["COALESCE($, $)", "number number", (row, a, b) => a(row) ?? b(row)],
    ["CASE WHEN $ THEN $ ELSE $ END", "boolean number number", choose],
  ],
  text: [
    ["($ || $)", "text text", strict((a, b) => a + b)],
    ["UPPER($)", "text", strict((text) => text.toUpperCase())],
    ["LOWER($)", "text", strict((text) => text.toLowerCase())],
    ["TRIM($)", "text", strict((text) => text.replace(/^ +| +$/g, ""))],
    ["SUBSTRING($, 2, 3)", "text", strict((text) => [...text].slice(1, 4).join(""))],
    ["CAST($ AS STRING)", "number", strict(toText)],
    ["IF($, $, $)", "boolean text text", choose],
  ],
  boolean: [
    ["($ < $)", "number number", strict((a, b) => a.big.lt(b.big))],
    ["($ >= $)", "number number", strict((a, b) => a.big.gte(b.big))],
    ["($ = $)", "number number", strict((a, b) => a.big.eq(b.big))],
    ["($ <> $)", "text text", strict((a, b) => a !== b)],
    ["($ AND $)", "boolean boolean", junction(false)],
    ["($ OR $)", "boolean boolean", junction(true)],
    ["(NOT $)", "boolean", strict((a) => !a)],
    ["($ IS NULL)", "text", (row, a) => a(row) === null],
  ],
};

const digits = (maxLength) => fc.string({ unit: oneOf(..."0012599"), minLength: 1, maxLength });
const numberText = fc.oneof(
  oneOf(
    "0",
    "1",
    "-1",
    "0.5",
    "2.50",
    "9007199254740991",
    "9007199254740993",
    "94906266",
    "999999999999999",
    "0.000000001",
  ),
  fc
    .tuple(oneOf("", "-"), fc.oneof(digits(4), digits(17)), fc.option(fc.oneof(digits(3), digits(12))))
    .map(([sign, whole, fraction]) => toText(fromText(`${sign}${whole}${fraction ? `.${fraction}` : ""}`))),
);
const plainText = fc.string({ unit: oneOf(...'aaZz@[`{ é😀ß"\\\n'), maxLength: 5 });
const field = (name) => ({ sql: name, evaluate: (row) => row[name] });
const LEAVES = {
  number: fc.oneof(
    oneOf(field("a"), field("b")),
    numberText.map((text) => ({ sql: `(${text})`, evaluate: () => fromText(text) })),
  ),
  text: fc.oneof(
    oneOf(field("s"), field("t")),
    plainText.map((text) => ({ sql: `'${text}'`, evaluate: () => text })),
  ),
  boolean: oneOf(field("p"), { sql: "TRUE", evaluate: () => true }),
};

function expressionOf(type, depth) {
  if (depth === 0) return LEAVES[type];
  return oneOf(undefined, ...OPERATIONS[type]).chain((operation) => {
    if (operation === undefined) return LEAVES[type];
    const [template, types, compute] = operation;
    return fc.tuple(...types.split(" ").map((one) => expressionOf(one, depth - 1))).map((args) => ({
      sql: template.split("$").reduce((sql, part, i) => sql + args[i - 1].sql + part),
      evaluate: (row) => compute(row, ...args.map((arg) => arg.evaluate)),
    }));
  });
}

const expression = oneOf("number", "number", "text", "boolean").chain((type) => expressionOf(type, 3));
const rowsOf = (number) =>
  fc.array(
    fc.record({ a: fc.option(number), b: number, s: fc.option(plainText), t: plainText, p: fc.option(fc.boolean()) }),
    { minLength: 1, maxLength: 12 },
  );
const toLine = ({ a, b, ...rest }) => `{"a":${a},"b":${b},${JSON.stringify(rest).slice(1)}\n`;

test("an expression gives the reference's digits, or fails where it does", () =>
  forAll(1500, [expression, rowsOf(numberText)], async ({ sql, evaluate }, rows) => {
    const expected = rows.flatMap((row) => {
      try {
        const value = evaluate({ ...row, a: row.a && fromText(row.a), b: fromText(row.b) });
        return `{"v":${value?.big instanceof Exact ? toText(value) : JSON.stringify(value)}}`;
      } catch (error) {
        if (error instanceof Failure) return [];
        throw error;
      }
    });
    const { lines } = await enrichText({ steps: [{ select: { v: sql } }] }, rows.map(toLine).join(""));
    expect(lines).toEqual(expected);
  }));

test("objects give what bytes give, for numbers that a double spells the same", () => {
  const portable = numberText.filter((text) => String(parse(text)) === text);
  return forAll(500, [expression, rowsOf(portable)], async ({ sql }, rows) => {
    const spec = { steps: [{ select: { v: sql } }] };
    const [bytes, objects] = [
      await enrichText(spec, rows.map(toLine).join("")),
      await enrichObjects(spec, rows.map(toLine).map(parse)),
    ];
    expect(objects.results).toEqual(bytes.lines.map(parse));
    expect(objects.stats).toEqual(bytes.stats);
  });
});
