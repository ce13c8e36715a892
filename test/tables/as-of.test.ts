import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { enrich, enrichText, inline, start, tableAt } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { FakeSource } from "../support/fake-source.js";
import { fileWith, folderWith, ndjson } from "../support/files.js";
import { forAll } from "../support/property.js";

const WAYS = {
  preloaded: (rows) => inline(rows),
  "preloaded on disk": (rows) => inline(rows, { storage: "disk" }),
  changelog: (rows) => inline(rows, { mode: "changelog" }),
  "changelog on disk": (rows) => inline(rows, { mode: "changelog", storage: "disk" }),
  "looked up": (rows) => ({ source: new FakeSource(rows).lookUp, key: "id", requests: { batchSize: 2 } }),
};

describe.each(Object.keys(WAYS))("a table that is %s", (way) => {
  const specOf = (rows, step, table) => ({
    tables: { t: { ...WAYS[way](rows), version: "at", ...table } },
    steps: [{ lookup: "t", by: "k", asOf: "ts", ...step }],
    state: way.endsWith("disk") ? { path: folderWith() } : undefined,
  });
  const ROWS = [
    { id: "a", at: 10, v: 1 },
    { id: "a", at: 20, v: 2 },
  ];

  test("gives what a search of all its versions would", () => {
    const [key, time] = [fc.constantFrom("a", "ab", "", "é", "x".repeat(3000)), fc.integer({ min: -9, max: 9 })];
    const version = fc.record({ id: key, at: time, _op: fc.constantFrom("upsert", "upsert", "delete") });
    const given = [
      fc.array(version, { size: "medium" }),
      fc.array(fc.record({ k: key, ts: time }), { minLength: 1, size: "medium" }),
      fc.option(fc.nat(4), { nil: undefined }),
    ];
    return forAll(25, given, async (versions, events, tolerance) => {
      const rows = versions.map((row, n) => ({ ...row, n, pad: n % 7 === 0 ? "p".repeat(3000) : "" }));
      const rowAt = ({ k, ts }) => {
        const row = rows
          .filter(({ id, at }) => id === k && at <= ts)
          .sort((a, b) => a.at - b.at)
          .at(-1);
        return row === undefined || row._op === "delete" || ts - row.at > tolerance ? null : row;
      };
      const { lines } = await enrich(specOf(rows, { tolerance }), ...events.map((event) => JSON.stringify(event)));
      expect(lines).toEqual(events.map((event) => JSON.stringify({ ...event, t: rowAt(event) })));
    });
  });

  test("gives the latest version to a step without asOf", async () => {
    const { lines } = await enrich(specOf(ROWS.toReversed(), { asOf: undefined, fields: ["v"] }), '{"k":"a"}');
    expect(lines).toEqual(['{"k":"a","v":2}']);
  });

  test("reads a time that it does not keep, in its own format and zone", async () => {
    const table = { columns: ["v"], version: { field: "at", format: "dd/MM/yyyy HH:mm", zone: "+08:00" } };
    const events = ['{"k":"a","ts":"2024-04-03T00:00:00Z"}', '{"k":"a","ts":"2024-04-02T23:59:59.999999Z"}'];
    const { lines } = await enrich(
      specOf([{ id: "a", at: "03/04/2024 08:00", v: 1 }], { into: "ts" }, table),
      ...events,
    );
    expect(lines).toEqual(['{"k":"a","ts":{"id":"a","v":1}}', '{"k":"a","ts":null}']);
  });

  test("rejects an event whose time cannot be read, unless it has no key", async () => {
    const { lines, errors } = await enrich(
      specOf(ROWS, { fields: ["v"] }),
      '{"k":"a","ts":"soon"}',
      '{"k":"a","ts":10}',
      "{}",
    );
    expect(lines).toEqual(['{"k":"a","ts":10,"v":1}', '{"v":null}']);
    expect(errors).toEqual([
      expect.stringMatching(/^invalid-time: The time at ts is "soon", which is not a valid time. It must be/),
    ]);
  });

  test("takes a time from beside each element, or from the event", async () => {
    const event = '{"ts":10,"items":[{"k":"a","ts":20},{"k":"a","ts":9}]}';
    const valuesBy = async (asOf) => {
      const { lines } = await enrich(specOf(ROWS, { by: "items[*].k", asOf, fields: ["v"] }), event);
      return JSON.parse(lines[0]).items.map(({ v }) => v);
    };
    expect([await valuesBy("items[*].ts"), await valuesBy("ts")]).toEqual([
      [2, null],
      [1, 1],
    ]);
  });

  test("skips a version without a time if it is told to", async () => {
    const { lines, warnings } = await enrich(
      specOf([...ROWS, { id: "a", v: 3 }], { fields: ["v"] }, { onBadRow: "skip" }),
      '{"k":"a","ts":99}',
    );
    expect([lines, warnings]).toEqual([
      ['{"k":"a","ts":99,"v":2}'],
      [expect.stringContaining('The time in "at" is absent.')],
    ]);
  });
});

test("a CSV's typed date is its version", async () => {
  const types = { day: { type: "date", format: "dd/MM/yyyy" } };
  const t = tableAt(fileWith("t.csv", "ID;Day;v\na;03/04/2024;1\n"), { version: "day", types });
  const { lines } = await enrichText(
    { tables: { t }, steps: [{ lookup: "t", by: "k", asOf: "d", fields: ["v"] }] },
    ndjson([
      { k: "a", d: "2024-04-03" },
      { k: "a", d: "2024-04-02" },
    ]),
  );
  expect(lines.map((line) => JSON.parse(line).v)).toEqual(["1", null]);
});

test("a Date is a time", async () => {
  const { pipeline } = await start({
    tables: { t: inline([{ id: 1, at: new Date(5) }], { version: "at" }) },
    steps: [{ lookup: "t", by: "k", asOf: "ts", status: "s" }],
  });
  expect((await pipeline.enrichAll([4, 5].map((ms) => ({ k: 1, ts: new Date(ms) })))).map(({ s }) => s)).toEqual([
    "missing",
    "found",
  ]);
});

describe("a cached history", () => {
  async function open(table = {}, step = {}) {
    const [clock, source] = [new ManualClock(), new FakeSource([{ id: "a", at: 1000, v: 1 }])];
    const t = {
      source: source.lookUp,
      key: "id",
      version: { field: "at", maxDelay: "2s" },
      requests: { retries: 0 },
      ...table,
    };
    const steps = [{ lookup: "t", by: "k", asOf: "ts", fields: ["v"], status: "s", onError: "pass", ...step }];
    const { pipeline } = await start({ clock, tables: { t }, steps });
    await clock.advance("10s");
    return { clock, source, at: (ts) => pipeline.enrich({ k: "a", ts }).then(({ v, s }) => `${v} ${s}`) };
  }

  test("answers times up to its load time less maxDelay, and asks again for any later", async () => {
    const { source, at } = await open();
    expect([await at(5000), await at(8000), await at(0), source.requests.length]).toEqual([
      "1 found",
      "1 found",
      "null missing",
      1,
    ]);
    source.rows.push({ id: "a", at: 8001, v: 2 });
    expect([await at(8001), await at(8001), source.requests.length]).toEqual(["2 found", "2 found", 3]);
  });

  test("whose load began before an event came does not answer for a time that had not settled", async () => {
    const { source, at, clock } = await open();
    source.holdReplies();
    const first = at(10_000);
    await clock.advance("1s");
    source.rows.push({ id: "a", at: 10_500, v: 2 });
    const [second, old] = [at(11_000), at(1000)];
    await source.releaseReplies();
    expect([await first, await second, await old, source.requests.length]).toEqual([
      "1 found",
      "2 found",
      "1 found",
      2,
    ]);
  });

  test("forgets a miss after expireMissingAfter", async () => {
    const { source, at, clock } = await open();
    expect(await at(500)).toBe("null missing");
    source.rows.push({ id: "a", at: 0, v: 0 });
    await clock.advance("1m");
    expect(await at(500)).toBe("0 found");
  });

  test("in an outage serves a later time only as stale, within staleIfError, and never as a miss", async () => {
    for (const [staleIfError, expected] of [
      [0, "null failed"],
      ["1s", "1 stale"],
    ]) {
      const { source, at } = await open({ staleIfError });
      await at(5000);
      source.error = new Error("down");
      expect([await at(5000), await at(9000), await at(9001)]).toEqual(["1 found", expected, "null failed"]);
    }
  });

  test("has a fallback that answers as of the same time", async () => {
    const source = () => Promise.reject(new Error("down"));
    const copy = inline(
      [1, 2].map((at) => ({ id: "a", at })),
      { version: "at" },
    );
    const tables = { t: { source, key: "id", version: "at", fallback: "copy", requests: { retries: 0 } }, copy };
    const { lines } = await enrich(
      { tables, steps: [{ lookup: "t", by: "k", asOf: "ts", fields: ["at"] }] },
      '{"k":"a","ts":1}',
    );
    expect(lines).toEqual(['{"k":"a","ts":1,"at":1}']);
  });
});
