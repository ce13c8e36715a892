import fc from "fast-check";
import { expect, test } from "vitest";
import { SyntaxProblem } from "../../src/expressions/errors.js";
import { FUNCTION_NAMES } from "../../src/expressions/functions/registry.js";
import { parseExpression } from "../../src/expressions/parser.js";
import { enrichText } from "../support/app.js";
import { forAll } from "../support/property.js";
import { mutated, oneOf } from "./mutations.js";

const SAMPLES = [
  "a * 1.50 + ROUND(b / 3, 2) >= -c[0]",
  "CASE WHEN s LIKE 'a%' ESCAPE '!' THEN `x y`.z ELSE s || '''' END",
  "CAST(a AS DECIMAL(10, 2)) NOT BETWEEN 1 AND 1e3 OR s IS NOT DISTINCT FROM NULL",
  "t + INTERVAL '1' DAY > TIMESTAMP '2026-01-01 00:00:00' AND a IN (1, 2)",
  "TRIM(LEADING 'x' FROM SUBSTRING(s FROM 2 FOR 1)) = DATE_FORMAT(t, 'yyyy')",
];
const WORDS = [
  ..."()[]'`\",.*-",
  " NOT ",
  " AND ",
  " END",
  "1e999999",
  "\\",
  "--",
  ...FUNCTION_NAMES.map((name) => `${name}(`),
];
const VALUES = [
  "a",
  "b",
  "c",
  "s",
  "t",
  "o",
  "NULL",
  "TRUE",
  "0",
  "-1",
  "2.5",
  "1e40",
  "1e-90",
  "2147483648",
  "''",
  "'x'",
  "'('",
  "'$.k'",
  "'HOST'",
  "'yyyy'",
  "DAY",
  "YEAR",
  "INTERVAL '1' MONTH",
  "INTERVAL '99999' YEAR",
  "CAST(b AS DOUBLE)",
  "POWER(10, 300)",
  "POWER(10, -300)",
  "TO_DATE(t)",
  "CURRENT_TIMESTAMP",
];
const EVENTS =
  '{"a":3,"b":1e99,"c":[1],"s":"\\ud800é","t":"9999-12-31T23:59:59Z","o":{"k":1}}\n{"a":1e999,"b":"7","s":"{\\"k\\":1}","t":0}\n{}\n';

const value = oneOf(...VALUES);
const call = fc.oneof(
  fc
    .tuple(oneOf(...FUNCTION_NAMES), fc.array(value, { minLength: 1, maxLength: 3 }))
    .map(([name, args]) => `${name}(${args})`),
  fc.tuple(value, oneOf(..."+-*/%<=", "||", "LIKE"), value).map((parts) => parts.join(" ")),
  fc
    .tuple(value, oneOf("INT", "DECIMAL(100, 99)", "DATE", "TIMESTAMP(0)", "BOOLEAN", "STRING", "DOUBLE"))
    .map(([a, type]) => `CAST(${a} AS ${type})`),
);

function parseOrLocate(text) {
  try {
    return parseExpression(text);
  } catch (error) {
    if (!(error instanceof SyntaxProblem)) throw error;
    expect(error.position).toBeLessThanOrEqual(text.length);
    return undefined;
  }
}

test("any text is refused with a position, or else gives each event valid JSON or a reject", () =>
  forAll(
    8000,
    [fc.oneof(mutated(oneOf(...SAMPLES), WORDS).map(String), call), oneOf(undefined, "Asia/Kolkata")],
    async (text, zone) => {
      if (!parseOrLocate(text) || /\*\s*\]|\$\{/.test(text)) return;
      const { lines, rejects } = await enrichText({ zone, steps: [{ select: { v: text } }] }, EVENTS);
      expect(lines.map((line) => Object.keys(JSON.parse(line))).length + rejects.length).toBe(3);
      for (const { _error } of rejects) expect(_error.code).toBe("expression-failed");
    },
  ));

test.each([
  ["(".repeat(30_000), /nested more than 200/],
  [`${"- ".repeat(30_000)}a`, /nested more than 200/],
  [`${"NOT ".repeat(10_000)}a`, /nested more than 200/],
  [`a${" - a".repeat(10_000)}`, /nested more than 200/],
  [`a${".a".repeat(10_000)}`, /nested more than 200/],
  [`'${"x".repeat(70_000)}'`, /longer than 65,536/],
])("an expression past a limit is refused (%#)", (text, message) =>
  expect(() => parseExpression(text)).toThrow(message),
);
