// Every case here runs as bytes and as objects.
import { describe, expect, test } from "vitest";
import { enrich, enrichText, inline } from "../support/app.js";
import { FakeSource } from "../support/fake-source.js";

const PRODUCTS = [
  { id: 1, name: "kettle", maker: { name: "Acme" } },
  { id: 2, name: "teapot" },
];
const OFFERS = [
  { id: 1, price: 5 },
  { id: 2, price: 7 },
  { id: 1, price: 10 },
];
const KETTLE = '{"id":1,"name":"kettle","maker":{"name":"Acme"}}';
const TEAPOT = '{"id":2,"name":"teapot"}';

const MODES = {
  preload: inline,
  lookup: (rows, options) => ({ source: new FakeSource(rows).lookUp, key: "id", ...options }),
};

describe.each(Object.entries(MODES))("in %s mode", (_, tableOf) => {
  const tables = { products: tableOf(PRODUCTS), offers: tableOf(OFFERS, { many: true, orderBy: "price desc" }) };
  const run = (step, ...lines) => enrich({ tables, steps: [{ lookup: "products", by: "k", ...step }] }, ...lines);

  test.each([
    ["the row goes last, under the table's name", {}, '{"k":2,"z":0}', `{"k":2,"z":0,"products":${TEAPOT}}`],
    ["a miss gives null", { into: "p" }, '{"k":3}', '{"k":3,"p":null}'],
    ["an absent key gives null", { into: "p" }, "{}", '{"p":null}'],
    ["default stands in for null", { into: "p", default: { name: "?" } }, '{"k":3}', '{"k":3,"p":{"name":"?"}}'],
    ["a field that exists is replaced in place", { into: "p" }, '{"p":[1],"k":2}', `{"p":${TEAPOT},"k":2}`],
    ["names compare decoded", { into: "p" }, '{"\\u0070":0,"\\u006b":2}', `{"\\u0070":${TEAPOT},"\\u006b":2}`],
    ["the last of a repeated name wins", { into: "p" }, '{"k":1,"k":2}', `{"k":1,"k":2,"p":${TEAPOT}}`],
    ["__proto__ is a name", { by: "__proto__", into: "__proto__" }, '{"__proto__":2}', `{"__proto__":${TEAPOT}}`],
    ["constructor is absent", { by: "constructor", into: "p" }, "{}", '{"p":null}'],
    ["by is nested", { by: "a.b[1]", into: "p" }, '{"a":{"b":[1,2]}}', `{"a":{"b":[1,2]},"p":${TEAPOT}}`],
    ["by is quoted", { by: '["a.b"]', into: "p" }, '{"a.b":2}', `{"a.b":2,"p":${TEAPOT}}`],
    ["into makes the objects on its way", { into: "a.b.c" }, '{"k":2,"a":null}', `{"k":2,"a":{"b":{"c":${TEAPOT}}}}`],
    ["fields copies columns", { fields: ["name", "size"] }, '{"k":2}', '{"k":2,"name":"teapot","size":null}'],
    ["fields renames, by path", { fields: { "maker.name": "by" } }, '{"k":1}', '{"k":1,"by":"Acme"}'],
    ["a miss leaves the step's own key", { fields: { id: "k", name: "n" } }, '{"k":3}', '{"k":3,"n":null}'],
    ["fields has defaults", { fields: ["id", "name"], default: { name: "?" } }, "{}", '{"id":null,"name":"?"}'],
    ["status says found", { fields: ["id"], status: "s" }, '{"k":2}', '{"k":2,"id":2,"s":"found"}'],
    ["status says missing", { fields: ["id"], status: "s" }, '{"k":3}', '{"k":3,"id":null,"s":"missing"}'],
    [
      "a wildcard widens each element",
      { by: "a[*].k", into: "a[*].p" },
      '{"a":[{"k":2},{"k":3},7,{"k":1}]}',
      `{"a":[{"k":2,"p":${TEAPOT}},{"k":3,"p":null},7,{"k":1,"p":${KETTLE}}]}`,
    ],
    ["a wildcard collects", { by: "a[*]", into: "p" }, '{"a":[2,3]}', `{"a":[2,3],"p":[${TEAPOT},null]}`],
    ["a wildcard over no array does nothing", { by: "a[*].k", into: "a[*].p" }, '{"a":{"k":1}}', '{"a":{"k":1}}'],
    [
      "many gives an array, sorted",
      { lookup: "offers" },
      '{"k":1}',
      '{"k":1,"offers":[{"id":1,"price":10},{"id":1,"price":5}]}',
    ],
    ["many gives [] on a miss", { lookup: "offers" }, '{"k":3}', '{"k":3,"offers":[]}'],
  ])("%s", async (_, step, event, result) => {
    expect((await run(step, event)).lines).toEqual([result]);
  });

  test("explode gives an event for each row, and one for a miss", async () => {
    const { lines, stats } = await run({ lookup: "offers", explode: true, fields: ["price"] }, '{"k":1}', '{"k":3}');
    expect(lines).toEqual(['{"k":1,"price":10}', '{"k":1,"price":5}', '{"k":3,"price":null}']);
    expect(stats).toMatchObject({ in: 2, processed: 2, out: 3 });
  });

  test("how: inner filters the whole event on any miss", async () => {
    const events = ['{"a":[{"k":2}]}', '{"a":[{"k":2},{"k":3}]}', '{"a":[{}]}'];
    const { lines, stats } = await run({ by: "a[*].k", fields: ["name"], how: "inner" }, ...events);
    expect(lines).toEqual(['{"a":[{"k":2,"name":"teapot"}]}']);
    expect(stats).toMatchObject({ processed: 1, filtered: 2, steps: [{ found: 2, missing: 1, noKey: 1 }] });
  });

  test("a step may use what an earlier one added", async () => {
    const steps = [
      { lookup: "products", by: "k", into: "p" },
      { lookup: "offers", by: "p.id", into: "p.offers" },
    ];
    const { lines } = await enrich({ tables, steps }, '{"k":2}');
    expect(lines).toEqual(['{"k":2,"p":{"id":2,"name":"teapot","offers":[{"id":2,"price":7}]}}']);
  });

  test("a value in the way of into is not lost: its event is rejected", async () => {
    const { lines, errors } = await run({ into: "a.p" }, '{"k":2,"a":5}', '{"k":3}');
    expect(lines).toEqual(['{"k":3,"a":{"p":null}}']);
    expect(errors).toEqual([
      "invalid-event: A step writes inside a, which is a number and not an object. Have the step write somewhere else.",
    ]);
  });

  test("an event's own bytes are kept", async () => {
    const event = '{ "n": 9007199254740993, "f":1.10, "e":1E+2, "s":"\\u00e9\\/", "7":0, "k":3 ';
    const { lines } = await enrichText({ tables, steps: [{ lookup: "products", by: "k", into: "p" }] }, `${event}}`);
    expect(lines).toEqual([`${event},"p":null}`]);
  });

  test("a key may have maxRowsPerKey rows and no more", async () => {
    const spec = { tables, steps: [{ lookup: "offers", by: "k" }], limits: { maxRowsPerKey: 1 } };
    const { lines, errors } = await enrich(spec, '{"k":1}', '{"k":2}');
    expect(lines).toEqual(['{"k":2,"offers":[{"id":2,"price":7}]}']);
    expect(errors).toEqual([
      'lookup-failed: Table "offers": the key "1" has more than 1 row. Raise limits.maxRowsPerKey if that is intended.',
    ]);
  });
});

describe("map", () => {
  const run = (map, ...lines) => enrich({ steps: [{ map }] }, ...lines);

  test("values that it leaves unchanged keep their bytes", async () => {
    const map = (event) => Object.assign(event, { n: event.n + 1n });
    const { lines } = await run(map, '{"f":1.10,"n":9007199254740993,"s":"\\u00e9","x":[0.10000000000000000001]}');
    expect(lines).toEqual(['{"f":1.10,"n":9007199254740994,"s":"\\u00e9","x":[0.10000000000000000001]}']);
  });

  test("null filters, and a throw or a forgotten return rejects that event alone", async () => {
    const map = async ({ k }) => (k === 0 ? Promise.reject(new Error("boom")) : { 1: null, 2: { ok: true } }[k]);
    const { lines, errors, stats } = await run(map, '{"k":0}', '{"k":1}', '{"k":2}', '{"k":3}');
    expect(lines).toEqual(['{"ok":true}']);
    expect(errors).toEqual([
      "map-failed: The map at steps[0] threw: boom",
      "map-failed: The map at steps[0] returned undefined. Return the event, or null to filter it.",
    ]);
    expect(stats).toMatchObject({ processed: 1, filtered: 1, rejected: 2 });
  });

  test("an exploded event is rejected whole, and its reject quotes it as it came", async () => {
    const steps = [
      { lookup: "offers", by: "k", explode: true, fields: ["price"] },
      { map: (event) => (event.price === 10 ? 0 : event) },
    ];
    const spec = { tables: { offers: inline(OFFERS, { many: true }) }, steps };
    const { lines, rejects } = await enrich(spec, '{"k": 1}', '{"k":2}');
    expect(lines).toEqual(['{"k":2,"price":7}']);
    expect(rejects).toMatchObject([{ _error: { line: 1 }, _input: '{"k": 1}' }]);
  });
});
