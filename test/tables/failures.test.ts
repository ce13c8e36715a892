// The failure policy, which is the same for every source.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { enrich, inline, start, tableAt } from "../support/app.js";
import { ManualClock, settle } from "../support/clock.js";
import { FakeSource } from "../support/fake-source.js";
import { fileWith, folderWith } from "../support/files.js";

const DOWN = new Error("down");

async function failingTable({ step, tables, requests, ...options } = {}) {
  const clock = new ManualClock();
  const source = new FakeSource([{ id: 1, name: "kettle" }]);
  const askedAt = [];
  const lookUp = (...given) => askedAt.push(clock.wallTime()) && source.lookUp(...given);
  const t = { source: lookUp, key: "id", requests: { retries: 0, ...requests }, ...options };
  const steps = [{ lookup: "t", by: "k", status: "status", onError: "pass", ...step }];
  const app = await start({ tables: { t, ...tables }, steps, clock, random: () => 0.5 });
  const read = async (k) => {
    const { status, t } = await app.pipeline.enrich({ k });
    return t ? `${status} ${t.name}` : status;
  };
  return { ...app, clock, source, askedAt, read };
}

test("retries back off, and one that succeeds hides the failure", async () => {
  const { clock, source, askedAt, read, tableStats } = await failingTable({ requests: { retries: 3 } });
  source.error = DOWN;
  const result = read(1);
  await clock.advance("200ms");
  source.error = undefined;
  await clock.advance("1s");
  expect([await result, askedAt]).toEqual(["found kettle", [0, 50, 150, 350]]);
  expect(tableStats()).toMatchObject({ requests: 4, failedRequests: 3 });
});

test("the timeout spans all attempts, and the source's own error is the one reported", async () => {
  const { clock, source, askedAt, read } = await failingTable({
    requests: { retries: 50, timeout: "1s" },
    step: { onError: "fail" },
  });
  source.error = DOWN;
  const result = read(1).catch((error) => error.message);
  await clock.advance("1s");
  expect([await result, askedAt]).toEqual(['Table "t": its function failed: down', [0, 50, 150, 350, 750]]);
});

test("five failures in a row open the breaker, which allows one half-open request a second", async () => {
  const { clock, source, askedAt, read, tableStats, warnings } = await failingTable();
  source.error = DOWN;
  for (let i = 0; i < 8; i++) expect(await read(1)).toBe("failed");
  expect([askedAt.length, tableStats().breaker]).toEqual([5, "open"]);
  for (let i = 0; i < 4; i++) await clock.advance("500ms").then(() => read(1));
  source.error = undefined;
  expect(await read(1)).toBe("failed");
  await clock.advance("1s");
  expect([await read(1), await read(2), tableStats().breaker]).toEqual(["found kettle", "missing", "closed"]);
  expect(askedAt.slice(5)).toEqual([1000, 2000, 3000, 3000]);
  expect(warnings).toEqual([
    'Table "t": its function failed: down. The circuit breaker is open, and allows one request a second.',
    'Table "t": its function has recovered.',
  ]);
});

test("a hanging half-open request holds its events for half a second, and closes the breaker if answered", async () => {
  const { clock, source, read } = await failingTable({ requests: { concurrency: 1 } });
  source.error = DOWN;
  for (let i = 0; i < 5; i++) await read(1);
  source.holdReplies().error = undefined;
  await clock.advance("1s");
  const probe = read(1);
  await clock.advance("500ms");
  expect([await probe, await read(1), source.requests.length]).toEqual(["failed", "failed", 6]);
  await source.releaseReplies();
  expect(await read(1)).toBe("found kettle");
});

test("after a quiet time, requests wait for the half-open one, and do not fail for an old outage", async () => {
  const { clock, source, read } = await failingTable({ requests: { batchSize: 1 } });
  source.error = DOWN;
  for (let i = 0; i < 5; i++) await read(1);
  source.error = undefined;
  await clock.advance("2s");
  expect(await Promise.all([1, 2, 3].map(read))).toEqual(["found kettle", "missing", "missing"]);
});

test("a bad row is not retried, and never trips the breaker", async () => {
  const { source, read, tableStats } = await failingTable({ types: { name: "integer" }, requests: { retries: 2 } });
  for (let i = 0; i < 6; i++) await expect(read(1)).rejects.toMatchObject({ code: "lookup-failed" });
  expect([source.requests.length, tableStats().breaker]).toEqual([6, "closed"]);
});

test("perSecond spaces requests, and the wait for a turn is not part of the timeout", async () => {
  const { clock, askedAt, read } = await failingTable({ requests: { perSecond: 2, batchSize: 1, timeout: "100ms" } });
  const results = Promise.all([1, 2, 3, 4].map(read));
  await clock.advance("2s");
  expect([await results, askedAt]).toEqual([
    ["found kettle", "missing", "missing", "missing"],
    [0, 500, 1000, 1500],
  ]);
});

test("staleIfError serves an expired row within its limit, and never an expired miss", async () => {
  const { clock, source, read, stats } = await failingTable({ staleIfError: "1h" });
  await Promise.all([read(1), read(2)]);
  source.error = DOWN;
  await clock.advance("4199s");
  expect([await read(1), await read(2)]).toEqual(["stale kettle", "failed"]);
  await clock.advance("1s");
  expect(await read(1)).toBe("failed");
  expect(stats().steps).toEqual([{ found: 1, missing: 1, noKey: 0, stale: 1, fallback: 0, failed: 2 }]);
});

test("an expired row is not served while the source answers", async () => {
  const { clock, source, read } = await failingTable({ staleIfError: "1h" });
  await read(1);
  source.rows = [];
  await clock.advance("10m");
  expect(await read(1)).toBe("missing");
  source.error = DOWN;
  await clock.advance("10m");
  expect(await read(1)).toBe("failed");
});

const SPARE = [
  { id: 1, name: "old" },
  { id: 3, name: "gone" },
];

test.each([
  ["preloaded", inline(SPARE)],
  ["looked up", { source: new FakeSource(SPARE).lookUp, key: "id" }],
])("a %s fallback answers only in an outage, is not cached, and a key that it lacks has failed", async (_, spare) => {
  const { source, read } = await failingTable({ fallback: "spare", tables: { spare } });
  source.error = DOWN;
  expect(await Promise.all([1, 2, null].map(read))).toEqual(["fallback old", "failed", "missing"]);
  source.error = undefined;
  expect(await Promise.all([1, 3].map(read))).toEqual(["found kettle", "missing"]);
});

test("a preloaded table with a fallback starts without its source, and loads once it can", async () => {
  const path = join(folderWith(), "t.csv");
  const options = { source: { type: "file", path }, requests: undefined, fallback: "spare" };
  const clock = new ManualClock();
  const steps = [{ lookup: "t", by: "k", fields: ["name"], status: "status" }];
  const { pipeline, warnings } = await start({
    tables: { t: { ...options, key: "id" }, spare: inline(SPARE) },
    steps,
    clock,
  });
  expect(await pipeline.enrich({ k: 1 })).toEqual({ k: 1, name: "old", status: "fallback" });
  expect(warnings).toEqual([expect.stringMatching(/Cannot read .* Starting without it\.$/)]);
  writeFileSync(path, "id,name\n1,new\n");
  await clock.advance("5s");
  await expect.poll(() => pipeline.enrich({ k: 1 })).toEqual({ k: 1, name: "new", status: "found" });
});

test("in an outage, onError rejects or passes, and neither filters nor takes the default", async () => {
  const t = { source: () => Promise.reject(DOWN), key: "id", many: true, requests: { retries: 0 }, fallback: "spare" };
  const run = (step) =>
    enrich(
      { tables: { t, spare: inline(SPARE, { many: true }) }, steps: [{ lookup: "t", by: "k", ...step }] },
      '{"k":2}',
      '{"k":1}',
    );
  const fromSpare = '{"k":1,"t":[{"id":1,"name":"old"}]}';
  expect(await run({ onError: "reject" })).toMatchObject({
    lines: [fromSpare],
    errors: ['lookup-failed: Table "t": its function failed: down'],
  });
  expect((await run({ onError: "pass", how: "inner" })).lines).toEqual(['{"k":2,"t":null}', fromSpare]);
  expect((await run({ onError: "pass", default: 0, explode: true })).lines).toEqual([
    '{"k":2,"t":null}',
    '{"k":1,"t":{"id":1,"name":"old"}}',
  ]);
});

test("retryOnMiss bypasses the cached miss, up to its number of retries", async () => {
  const { clock, source, askedAt, read, stats } = await failingTable({
    step: { retryOnMiss: { retries: 2, delay: "1s" } },
  });
  const results = [];
  for (const key of [1, 2, 3, null]) read(key).then((result) => results.push(`${key}: ${result}`));
  await settle();
  source.rows = [{ id: 2, name: "late" }];
  await clock.advance("1m");
  expect(results).toEqual(["null: missing", "1: found kettle", "2: found late", "3: missing"]);
  expect([askedAt, source.requests.map(String)]).toEqual([
    [0, 1000, 2000],
    ["1,2,3", "2,3", "3"],
  ]);
  expect(stats().steps).toMatchObject([{ found: 2, missing: 1, noKey: 1 }]);
});

test("an outage during retryOnMiss is a failure", async () => {
  const { clock, source, read } = await failingTable({ step: { retryOnMiss: { retries: 1, delay: "1s" } } });
  const result = read(2);
  await settle();
  source.error = DOWN;
  await clock.advance("1s");
  expect(await result).toBe("failed");
});

describe("a fallback's answers for its primary", () => {
  const csv = "id,price,n,extra\n1,24.50,007,x\n1,3,8,y\n2,n/a,1,z\n";
  const run = (primary, own) => {
    const tables = {
      t: {
        source: () => Promise.reject(new Error("down")),
        key: "id",
        requests: { retries: 0 },
        fallback: "copy",
        ...primary,
      },
      copy: tableAt(fileWith("copy.csv", csv), { many: primary.many, ...own }),
    };
    const steps = [
      { lookup: "t", by: "k", status: "s", onError: "pass" },
      { lookup: "copy", by: "k", fields: ["extra"], explode: primary.many },
    ];
    return enrich({ tables, steps }, '{"k":1}', '{"k":2}');
  };

  test("take its types and columns, while its own answers stay as they are, and a row that does not fit fails", async () => {
    const { lines, warnings } = await run({
      many: true,
      columns: ["price"],
      types: { id: "integer", price: "number" },
    });
    expect(lines).toEqual([
      ...["x", "y"].map(
        (extra) => `{"k":1,"t":[{"id":1,"price":24.50},{"id":1,"price":3}],"s":"fallback","extra":"${extra}"}`,
      ),
      '{"k":2,"t":null,"s":"failed","extra":"z"}',
    ]);
    expect(warnings).toEqual([
      expect.stringMatching(/^Table "copy": a row does not fit the types .* The column "price" holds "n\/a"/),
    ]);
  });

  test("keep the types and columns that the fallback has of its own", async () => {
    const own = { columns: ["price", "n", "extra"], types: { n: "string" } };
    const { lines } = await run({ columns: ["n", "price"], types: { price: "number", n: "integer" } }, own);
    expect(lines[0]).toBe('{"k":1,"t":{"id":"1","price":3,"n":"8","extra":"y"},"s":"fallback","extra":"y"}');
  });
});
