// Fuzzes the kernel as a whole: scan, keys, index and splice. test/kernel/ tests its parts.

import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { systemClock } from "../../src/base/clock.js";
import { loadConfig } from "../../src/config/load.js";
import { Engine } from "../../src/engine/engine.js";
import { compilePlan } from "../../src/engine/plan.js";
import { planValueInput } from "../../src/streams/object-input.js";
import { findRows, inline, makeConfig } from "../support/app.js";
import { anyScalar, isJson, jsonText } from "../support/json-text.js";
import { forAll } from "../support/property.js";
import { mutated, oneOf } from "./mutations.js";

const ROWS = [1, 2, "a", "é", "a key of more than sixteen bytes"].map((id) => ({
  id,
  k: 2,
  pad: "r".repeat(String(id).length * 9),
}));
const tables = {
  one: inline(ROWS),
  many: inline([...ROWS, ...ROWS], { many: true }),
  pair: inline(ROWS, { key: ["id", "k"] }),
};
const PIPELINES = {
  appends: [{ lookup: "one", by: "k", into: "row" }],
  replaces: [{ lookup: "pair", by: ["k", "a.k"], into: "a" }],
  chains: [
    { lookup: "one", by: "k", fields: { k: "next" }, status: "a.status" },
    { lookup: "many", by: "next", explode: true },
  ],
  "widens each": [{ lookup: "many", by: "a[*].k", into: "a[*].row" }],
};

const name = oneOf('"k"', '"k"', '"a"', '"\\u006b"', '"row"', '"a name of more than sixteen bytes"');
const scalar = fc.oneof(oneOf(...ROWS.map(({ id }) => JSON.stringify(id)), "2.0", '"\\u00e9"'), anyScalar);
const WORDS = [...'{}[],:"\\\0', '"k":', "\\u", "1e999999999", "é", "tru", '{"k":1'];
const events = fc.array(mutated(jsonText({ name, scalar, maxDepth: 3 }).object, WORDS, 2), { maxLength: 8 });

/** Returns a function that turns each of some texts into a result or a reject. The texts are adjacent in memory. */
async function widener(steps) {
  const engine = new Engine(compilePlan(await loadConfig(makeConfig({ tables, steps }))), {
    clock: systemClock,
    warn() {},
  });
  await engine.open(["p"]);
  onTestFinished(() => engine.close());
  return async (texts) => {
    const outcomes = texts.map(() => []);
    for await (const { batch, failures } of engine
      .pipeline("p")
      .start(await planValueInput(texts).open(engine.runtime))
      .batches()) {
      for (const [event, fault] of failures) outcomes[event].push(fault);
      for (const [i, event] of batch.origins.entries())
        outcomes[event].push(batch.bytes.toString("utf8", batch.spans[i * 2], batch.spans[i * 2 + 1]));
    }
    return outcomes;
  };
}

test.each(Object.entries(PIPELINES))(
  "where a step %s, no event's outcome depends on its neighbours",
  async (_, steps) => {
    const widen = await widener(steps);
    await forAll(300, [events], async (texts) => {
      for (const [i, outcome] of (await widen(texts)).entries()) {
        expect([outcome]).toEqual(await widen([texts[i]]));
        expect(outcome[0].code === "invalid-json").toBe(!isJson(texts[i]));
        for (const result of outcome) if (typeof result === "string") JSON.parse(result);
      }
    });
  },
);

test("the index finds what a Map does", () => {
  const key = fc.string({ unit: oneOf(..."ab\0é", "eight by", "😀"), maxLength: 6 });
  return forAll(100, [fc.array(key, { maxLength: 300, size: "max" }), fc.array(key)], async (held, others) => {
    const rows = held.map((id, n) => ({ id, n }));
    const byKey = new Map(rows.map((row) => [row.id, JSON.stringify(row)]));
    const asked = [...held, ...others, ""];
    expect(await findRows(inline(rows), ...asked)).toEqual(asked.map((id) => byKey.get(id) ?? "null"));
  });
});
