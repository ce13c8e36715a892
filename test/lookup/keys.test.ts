import fc from "fast-check";
import { expect, test } from "vitest";
import { enrich, enrichText, findRows, inline } from "../support/app.js";
import { FakeSource } from "../support/fake-source.js";
import { forAll } from "../support/property.js";

const specOf = (table, limits) => ({ tables: { t: table }, steps: [{ lookup: "t", by: "k", fields: ["v"] }], limits });
const eventsOf = (keys) => keys.map((key) => `{"k":${key}}`);
const valuesOf = ({ lines }) => lines.map((line) => JSON.parse(line).v);
const tableOf = (ids, options) =>
  inline(
    ids.map((id, v) => ({ id, v })),
    options,
  );

test("a number is one key however it is spelled, and other text compares as text", async () => {
  const table = tableOf([42, "042", "42.0", "0E0", 0, "", 1.5, true]);
  const keys = ["42", "42.0", "4.2e1", '"42"', '"4\\u0032"', '"042"', '"42.0"', '"0E0"', "-0", '""', "15e-1", "true"];
  expect(valuesOf(await enrich(specOf(table), ...eventsOf(keys)))).toEqual([0, 0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7]);
});

test("integers are exact at any width", async () => {
  const table = tableOf([2n ** 53n, 2n ** 53n + 1n, 10n ** 30n]);
  const keys = ["9007199254740992", "9007199254740993", '"9007199254740993"', "9007199254740994", "1e30"];
  expect(valuesOf(await enrich(specOf(table), ...eventsOf(keys)))).toEqual([0, 1, 1, null, 2]);
});

test("a key column that is typed as a number matches every spelling", async () => {
  const table = tableOf(["042"], { types: { id: "integer" } });
  expect(valuesOf(await enrich(specOf(table), ...eventsOf(["42", '"042"', '"42.0"', '"x"'])))).toEqual([0, 0, 0, null]);
});

test("the parts of a composite key never run together", async () => {
  const table = inline(
    [
      { a: "a:b", b: "c" },
      { a: "", b: "ab" },
    ],
    { key: ["a", "b"] },
  );
  const rows = await findRows(table, ["a:b", "c"], ["a", "b:c"], ["", "ab"], ["ab", ""], [null, "ab"]);
  expect(rows).toEqual(['{"a":"a:b","b":"c"}', "null", '{"a":"","b":"ab"}', "null", "null"]);
});

test("a null or absent key costs no request, and never matches the empty key", async () => {
  const source = new FakeSource([{ id: "", v: 1 }]);
  for (const table of [{ source: source.lookUp, key: "id" }, inline(source.rows)]) {
    const outcome = await enrich(specOf(table), '{"k":null}', "{}");
    expect(valuesOf(outcome)).toEqual([null, null]);
    expect(outcome.stats.steps).toMatchObject([{ noKey: 2, missing: 0 }]);
  }
  expect(source.requests).toEqual([]);
});

test("an invalid key rejects its own event and no other", async () => {
  const keys = ["{}", "[1]", '"\\ud800"', '"123456789"', '"12345678"'];
  const outcome = await enrich(specOf(tableOf([12345678]), { maxKeyBytes: 8 }), ...eventsOf(keys));
  expect(valuesOf(outcome)).toEqual([0]);
  expect(outcome.errors).toEqual([
    "invalid-key: The key at k is an object, and a key must be a string, a number or a boolean.",
    "invalid-key: The key at k is an array, and a key must be a string, a number or a boolean.",
    "invalid-key: The key at k is not well-formed Unicode: it holds half of a surrogate pair.",
    "invalid-key: The key at k is longer than 8B. Raise limits.maxKeyBytes if that is intended.",
  ]);
});

test("a huge exponent is refused before it is expanded", async () => {
  const { rejects } = await enrichText(specOf(tableOf([1])), eventsOf(["1e999999999", "1e-999999999"]).join("\n"));
  expect(rejects.map(({ _error }) => _error.code)).toEqual(["invalid-key", "invalid-key"]);
});

test("a preloaded table finds what a Map finds", () => {
  const keys = fc.array(fc.string({ unit: fc.constantFrom(..."01é"), maxLength: 20 }), { maxLength: 300, size: "max" });
  const property = async (held, others) => {
    const model = new Map(held.map((id, v) => [id, JSON.stringify({ id, v })]));
    const asked = [...held, ...others, "x"];
    expect(await findRows(tableOf(held), ...asked)).toEqual(asked.map((key) => model.get(key) ?? "null"));
  };
  return forAll(100, [keys, keys], property);
});
