import { expect, test } from "vitest";
import { isReject } from "../../src/index.js";
import { inline, start } from "../support/app.js";

const deep = Array(1e6)
  .fill(0)
  .reduce((inner) => ({ inner }), 1);
const circle = {};
circle.self = circle;
const lookup = { lookup: "t", by: "k" };
const codesOf = (results) => results.map((result) => (isReject(result) ? result._error.code : "result"));

test.each([
  ["a million deep", deep],
  ["in a circle", circle],
])("a value that is %s harms only its own event: as a key, in a row, or out of a map", async (_, value) => {
  const outcomes = async (t, steps, event) =>
    codesOf(await (await start({ tables: { t }, steps })).pipeline.enrichAll([event, { k: 1 }]));
  const rows = inline([{ id: 1 }]);
  expect(await outcomes(rows, [lookup], { k: value })).toEqual(["invalid-key", "result"]);
  expect(await outcomes(rows, [{ map: (event) => event }], { k: 1, value })).toEqual([expect.any(String), "result"]);
  expect(await outcomes(rows, [{ map: ({ k }) => (k === 1 ? { k } : Promise.reject(value)) }], { k: 2 })).toEqual([
    "map-failed",
    "result",
  ]);

  const rejects = [];
  const { pipeline } = await start({ steps: [{ map: ({ k }) => ({ k: k === 1 ? k : value }) }] });
  const lines = await pipeline
    .stream({ onReject: (reject) => rejects.push(reject) })
    .end('{"k":2}\n{"k":1}\n')
    .toArray();
  expect([String(Buffer.concat(lines)), codesOf(rejects)]).toEqual(['{"k":1}\n', ["map-failed"]]);
});

test("only the message of a thrown object is shown", async () => {
  const { pipeline } = await start({
    steps: [{ map: () => Promise.reject({ message: "HTTP 401", token: "hunter2" }) }],
  });
  await expect(pipeline.enrich({})).rejects.toThrow(/^The map at steps\[0\] threw: HTTP 401$/);
});

test("a map that throws an unprintable value rejects its own event", async () => {
  const { pipeline } = await start({ steps: [{ map: () => Promise.reject(Object.create(null)) }] });
  expect(codesOf(await pipeline.enrichAll([{}]))).toEqual(["map-failed"]);
});
