// The app's tables, metrics, logger and closing.
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { open } from "../../src/index.js";
import { inline, load, makeConfig, start } from "../support/app.js";
import { settle } from "../support/clock.js";
import { FakeSource } from "../support/fake-source.js";

test("a table is read through the cache that its pipelines use, until a key is invalidated", async () => {
  const source = new FakeSource([{ id: 1 }, { id: 9007199254740993n }]);
  const { app, pipeline } = await load({ source: source.lookUp, key: "id" });
  const table = app.table("t");
  await pipeline.enrich({ k: 1 });
  expect([await table.get("1"), await table.get({ id: 1 }), await table.get(2), await table.get(null)]).toEqual([
    { id: 1 },
    { id: 1 },
    undefined,
    undefined,
  ]);
  table.invalidate(1);
  expect([...(await table.getAll([9007199254740993n, 2, 1])).keys()]).toEqual([9007199254740993n, 1]);
  table.invalidateAll();
  await table.get(2);
  expect(source.requests).toEqual([["1"], ["2"], ["9007199254740993", "1"], ["2"]]);
});

test("a table's outage is thrown, unless its fallback has the row", async () => {
  const t = { source: () => Promise.reject(new Error("down")), key: "id", requests: { retries: 0 }, fallback: "copy" };
  const table = (await start({ tables: { t, copy: inline([{ id: 1 }]) } })).app.table("t");
  expect(await table.get(1)).toEqual({ id: 1 });
  await expect(table.get(2)).rejects.toMatchObject({ name: "SourceError", table: "t" });
});

test("a table that no pipeline uses is opened by app.table, and takes composite keys, times and pushes", async () => {
  const rates = inline(
    [1, 2].map((at) => ({ from: "EUR", to: "USD", at })),
    { key: ["from", "to"], version: "at" },
  );
  const app = await open({ tables: { rates, pushed: { source: { type: "push" }, key: "id" } } }, { onWarning() {} });
  onTestFinished(() => app.close());
  const [table, pushed] = [app.table("rates"), app.table("pushed")];
  await app.push("pushed", { id: 1 });
  expect([
    await table.get(["EUR", "USD"]),
    await table.get({ to: "USD", from: "EUR" }, { asOf: 1 }),
    await pushed.get(1),
  ]).toMatchObject([{ at: 2 }, { at: 1 }, { id: 1 }]);
  await expect(table.get("EUR")).rejects.toThrow('A key of table "rates" must have a value for each of: from, to.');
  await expect(pushed.get(1, { asOf: 1 })).rejects.toThrow("keeps no history, so asOf does not apply.");
  expect(() => table.invalidateAll()).toThrow('Table "rates" is in preload mode, and so has no cache to invalidate.');
  expect(() => app.table("rate")).toThrow('There is no table "rate". Did you mean "rates"?');
});

test("a table that cannot be loaded fails its lookups, and never reads as empty", async () => {
  const { app } = await start({ tables: { t: { source: { type: "file", path: "/no/such.csv" }, key: "id" } } });
  await expect(app.table("t").get(1)).rejects.toThrow("/no/such.csv");
});

test("app.metrics gives Prometheus text", async () => {
  const { app, pipeline } = await load({ source: new FakeSource([{ id: 1 }]).lookUp, key: "id" });
  await pipeline.enrich({ k: 1 });
  const lines = (await app.metrics()).split("\n");
  expect(lines).toContain('sidejoin_lookups_total{pipeline="p",step="0",table="t",status="found"} 1');
  expect(lines).toContain('sidejoin_source_request_duration_seconds_count{table="t"} 1');
});

test("a logger gets the start and the end of an outage that is too short for the breaker", async () => {
  const [source, lines] = [new FakeSource(), []];
  const logger = { info: (line) => lines.push(`info ${line}`), warn: (line) => lines.push(`warn ${line}`) };
  const app = await open({ tables: { t: { source: source.lookUp, key: "id", requests: { retries: 0 } } } }, { logger });
  onTestFinished(() => app.close());
  source.error = new Error("down");
  for (const key of [1, 2]) await expect(app.table("t").get(key)).rejects.toThrow("down");
  source.error = undefined;
  await app.table("t").get(1);
  await expect
    .poll(() => lines)
    .toEqual([
      'warn Table "t": its function failed: down. An outage has begun.',
      expect.stringMatching(/^info Table "t": its function answers again. The outage has ended after [\d.]+m?s.$/),
    ]);
});

test("an app closes at the end of await using", async () => {
  let pipeline;
  {
    await using app = await open(makeConfig({}));
    pipeline = app.pipeline();
  }
  await expect(pipeline.enrich({})).rejects.toThrow("The app is closed.");
});

test("close with drain lets a stream finish, and refuses new calls meanwhile", async () => {
  const { app, pipeline } = await load(inline([{ id: 1 }]));
  const stream = pipeline.stream();
  let isClosed = false;
  const closing = app.close({ drain: true }).then(() => (isClosed = true));
  await expect(pipeline.enrichAll([{}])).rejects.toThrow("The app is closed.");
  await settle();
  expect(isClosed).toBe(false);
  expect(await stream.end({ k: 1 }).toArray()).toEqual([{ k: 1, t: { id: 1 } }]);
  await closing;
});

test("a close without drain ends the streams that an earlier close is draining", async () => {
  const { app, pipeline } = await load(inline([]));
  const failed = once(pipeline.stream(), "error");
  await Promise.all([app.close({ drain: true }), app.close()]);
  expect((await failed)[0].message).toBe("The app is closed.");
});
