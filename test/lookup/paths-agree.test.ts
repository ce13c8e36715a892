// The byte path and the object path must agree. So must a shared stage and its steps run one at a time.

import fc from "fast-check";
import { expect, test } from "vitest";
import { crossCheck } from "../../src/config/cross-checks.js";
import { parse } from "../../src/index.js";
import { stepOptions } from "../../src/lookup/steps/registry.js";
import { enrichObjects, enrichText, inline, makeConfig } from "../support/app.js";
import { FakeSource } from "../support/fake-source.js";
import { anySpace, chunkSizes, cut, jsonText } from "../support/json-text.js";
import { forAll } from "../support/property.js";

const oneOf = (...choices) => fc.constantFrom(...choices);
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });

const ROWS = [
  { id: 1, a: 2, b: { a: "é" } },
  { id: 2, a: [{ a: 1 }, { a: 3 }], b: null },
  { id: "é", b: 9007199254740993n },
];
const MANY_ROWS = [...ROWS, { id: 1, a: "é", b: [] }, { id: 1, a: { a: 1 } }];
const tables = {
  one: inline(ROWS),
  pair: inline(MANY_ROWS.slice(0, 1).concat({ id: 1, a: 1 }), { key: ["id", "a"] }),
  many: inline(MANY_ROWS, { many: true }),
  asked: { source: new FakeSource(ROWS).lookUp, key: "id", requests: { batchSize: 2 } },
  askedMany: { source: new FakeSource(MANY_ROWS).lookUp, key: "id", many: true, cache: false },
};

const path = oneOf("a", "b", "c", "a.a", "a.b", "b.a.c", "a[0]", "a[1].a", "a[*]", "a[*].a", "a[*].b", "a[*].a[*].b");
const rarely = (arbitrary) => fc.oneof({ arbitrary: fc.constant(undefined), weight: 4 }, { arbitrary, weight: 1 });
const condition = fc
  .tuple(path, oneOf("IS NULL", "IS NOT NULL", "IS NOT NULL", "<> 2"))
  .map((parts) => parts.join(" "));
const lookup = fc.record({
  lookup: oneOf(...Object.keys(tables)),
  by: fc.oneof(
    path,
    oneOf("a", "b"),
    fc.tuple(path, path),
    path.map((one) => ({ expr: `IFNULL(${one}, 1)` })),
  ),
  into: maybe(path),
  fields: maybe(fc.oneof(oneOf(["a"], ["b", "id"]), fc.record({ a: path, "b.a": path }))),
  default: maybe(oneOf(0, { a: "none" })),
  how: oneOf("left", "left", "left", "inner"),
  explode: fc.boolean(),
  status: maybe(path),
  when: rarely(condition),
  condition: rarely(condition),
  overwrite: rarely(oneOf("found", "never")),
});
const value = fc.oneof(
  path,
  path.map((one) => `COALESCE(${one}, b, 1)`),
  oneOf("1", "a + 1 > 2", "CAST(a.id + 1 AS INT)"),
);
const assignments = fc.dictionary(path, value, { minKeys: 1, maxKeys: 3, noNullPrototype: true });
const expressionStep = fc.oneof(
  fc.record({ where: condition }),
  fc.record({ set: assignments, when: maybe(condition) }),
  fc.record({ drop: fc.array(path, { minLength: 1, maxLength: 2 }), when: maybe(condition) }),
  fc.record({ select: fc.oneof(assignments, fc.array(path, { minLength: 1, maxLength: 2 })) }),
  fc.record({ unnest: path, into: maybe(path), how: oneOf("inner", "left") }),
);
const map = oneOf(
  { map: (event) => event },
  { map: async ({ a, ...rest }) => (a === 2 ? null : { ...rest, b: a ?? 1 }) },
  { map: (event) => ({ a: event.b.a ?? null }) },
);
const isSound = (step) =>
  stepOptions.safeParse(step).success && crossCheck(makeConfig({ tables, steps: [step] })).length === 0;
const steps = fc.array(
  fc.oneof(
    { arbitrary: lookup.filter(isSound), weight: 5 },
    { arbitrary: expressionStep.filter(isSound), weight: 5 },
    { arbitrary: map, weight: 1 },
  ),
  {
    maxLength: 5,
  },
);

const name = oneOf('"a"', '"a"', '"b"', '"c"', '"\\u0061"', '"__proto__"');
const scalar = oneOf("1", "1", "2", "3", '"1"', "1.0", "2e0", '"é"', '"\\u00e9"', "null", "true", "9007199254740993");
const eventsWith = (space) => fc.array(jsonText({ name, scalar, space }).object, { maxLength: 8 });
const text = fc.oneof(
  fc.tuple(eventsWith(oneOf("", "", " ")), oneOf("\n", "\r\n", "\n\n")).map(([all, end]) => [all, all.join(end)]),
  eventsWith(anySpace).map((all) => [all, `[${all.join()}]`]),
);

const outcomeOf = (results, { rejects, stats }) => ({
  results,
  codes: rejects.map(({ _error }) => _error.code),
  stats,
});

test("bytes, cut anywhere, give what objects give", () => {
  const property = async (steps, [events, input], sizes, capacity) => {
    const bytes = await enrichText({ tables, steps, capacity }, cut(Buffer.from(input), sizes));
    const objects = await enrichObjects({ tables, steps }, events.map(parse));
    expect(outcomeOf(bytes.lines.map(parse), bytes)).toEqual(outcomeOf(objects.results, objects));
  };
  return forAll(1000, [steps, text, chunkSizes, oneOf(1, 3, 10_000)], property);
});

test("the output's bytes do not depend on chunks or capacity, and order: any only moves them", () => {
  const property = async (steps, [, input], sizes, capacity) => {
    const chunks = cut(Buffer.from(input), sizes);
    const whole = await enrichText({ tables, steps }, input);
    expect(await enrichText({ tables, steps, capacity }, chunks)).toEqual(whole);
    const unordered = await enrichText({ tables, steps, capacity, order: "any" }, chunks);
    expect(unordered.lines.toSorted()).toEqual(whole.lines.toSorted());
  };
  return forAll(300, [steps, text, chunkSizes, oneOf(1, 3, 10_000)], property);
});

test("steps that share a stage give what they give one at a time", () => {
  const property = async (steps, [, input]) => {
    const apart = steps.flatMap((step) => [step, { map: (event) => event }]);
    const valuesOf = async (steps) => (await enrichText({ tables, steps }, input)).lines.map(parse);
    expect(await valuesOf(steps)).toEqual(await valuesOf(apart));
  };
  return forAll(500, [steps, text], property);
});
