import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { start } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { FakeSource } from "../support/fake-source.js";
import { folderWith } from "../support/files.js";

function startWith(path, source, { cache, clock, ...table } = {}) {
  const t = { source, key: "id", cache: { persist: true, ...cache }, ...table };
  return start({ tables: { t }, steps: [{ lookup: "t", by: "k" }], state: { path }, clock });
}

/** Looks keys up one at a time, so that the last is the hottest, and closes the app. */
async function useKeys(path, keys) {
  const { app, pipeline } = await startWith(path, new FakeSource().lookUp);
  for (const k of keys) await pipeline.enrich({ k });
  await app.close();
}

test("after a restart the first 100,000 lookups hit the cache at least 90% as often as the old process's would", async () => {
  const path = folderWith();
  let seed = 1;
  const random = () => {
    seed = (seed * 48_271) % (2 ** 31 - 1);
    return seed / 2 ** 31;
  };
  const draw = (length) => Array.from({ length }, () => ({ k: `user-${Math.floor(1e6 ** random())}` }));
  const source = (ids) => ids.map((id) => ({ id }));
  const countHits = async ({ pipeline, tableStats }, events) => {
    const before = tableStats().cacheHits;
    for (let at = 0; at < events.length; at += 500) await pipeline.enrichAll(events.slice(at, at + 500));
    return tableStats().cacheHits - before;
  };
  const [past, next, options] = [draw(300_000), draw(100_000), { cache: { maximumSize: 50_000 } }];
  const [old, stopped] = [await startWith(folderWith(), source, options), await startWith(path, source, options)];
  for (const app of [old, stopped]) await countHits(app, past);
  await stopped.app.close();
  const expected = await countHits(old, next);
  expect(await countHits(await startWith(path, source, options), next)).toBeGreaterThan(expected * 0.99);
  expect(await countHits(await startWith(folderWith(), source, options), next)).toBeLessThan(expected * 0.9);
});

test("a start fetches the keys again, hottest first and within requests, so it serves the source's current rows", async () => {
  const path = folderWith();
  await useKeys(path, [1, "é", 3, "004", 1]);
  const source = new FakeSource([{ id: 1, v: "new" }]);
  const { pipeline } = await startWith(path, source.lookUp, { requests: { batchSize: 3 } });
  expect((await pipeline.enrich({ k: 1 })).t.v).toBe("new");
  expect(source.requests).toEqual([["1", "004", "3"], ["é"]]);
});

test("a smaller cache takes the hottest keys, and evicts the coldest of them first", async () => {
  const path = folderWith();
  await useKeys(path, [1, 2, 3]);
  const source = new FakeSource();
  const { pipeline } = await startWith(path, source.lookUp, { cache: { maximumSize: 2 } });
  for (const k of [4, 3]) await pipeline.enrich({ k });
  expect(source.requests).toEqual([["3", "2"], ["4"]]);
});

test("a slow source holds up the start for 10 seconds, and a stop meanwhile keeps the keys", async () => {
  const [path, clock] = [folderWith(), new ManualClock()];
  await useKeys(path, [1, 2]);
  const slow = new FakeSource().holdReplies();
  let started;
  void startWith(path, slow.lookUp, { clock, requests: { timeout: "1h" } }).then((app) => (started = app));
  await expect.poll(() => slow.heldCount).toBe(1);
  await clock.advance(9999);
  expect(started).toBeUndefined();
  await clock.advance(1);
  await expect.poll(() => started).toBeDefined();
  await started.app.close();
  const source = new FakeSource();
  await startWith(path, source.lookUp);
  expect(source.requests).toEqual([["2", "1"]]);
});

test("the keys are saved every minute, so they survive a crash", async () => {
  const [path, clock] = [folderWith(), new ManualClock()];
  await (await startWith(path, new FakeSource().lookUp, { clock })).pipeline.enrich({ k: "hot" });
  await clock.advance("1m");
  await expect.poll(() => readFileSync(join(path, "caches/t.0.keys"), "latin1")).toContain("hot");
});

test("a damaged file is a warning, and keys of another shape are not used", async () => {
  const path = folderWith();
  await useKeys(path, [1]);
  const source = new FakeSource();
  await (await startWith(path, source.lookUp, { match: "caseless" })).app.close();
  const file = join(path, "caches/t.0.keys");
  writeFileSync(file, readFileSync(file).subarray(0, -1));
  const { warnings } = await startWith(path, source.lookUp);
  expect([warnings, source.requests]).toEqual([[`Table "t": cannot use its cache's keys ${file}: it is damaged.`], []]);
});

test("persist needs state.path", async () => {
  const t = { source: () => [], key: "id", cache: { persist: true } };
  await expect(start({ tables: { t } })).rejects.toThrow("tables.t.cache.persist needs a folder. Set state.path.");
});
