import { expect, test } from "vitest";
import { start } from "../support/app.js";

const pad = "x".repeat(1000);
const rows = Array.from({ length: 800 }, (_, id) => ({ id, pad }));
const cached = { source: async (ids) => ids.map((id) => ({ id, pad })), key: "id" };

async function startWithWarmCache(t) {
  const steps = [
    { lookup: "cached", by: "k" },
    { lookup: "t", by: "k" },
  ];
  const started = await start({ tables: { cached, t }, steps, limits: { memory: "8MB" } });
  await started.pipeline.enrichAll(Array.from({ length: 10_000 }, (_, k) => ({ k })));
  expect(started.tableStats("cached").cacheRemovals.size).toBeGreaterThan(0);
  return started;
}

test("a warm cache gives way to a reload", async () => {
  const { app, tableStats } = await startWithWarmCache({ source: { type: "inline", rows }, key: "id" });
  await app.reload("t");
  expect([tableStats().reloads, tableStats("cached").rows > 3000]).toEqual([1, true]);
});

test("a warm cache gives way to a push, but is not emptied for one that cannot fit anyway", async () => {
  const { app, tableStats } = await startWithWarmCache({ source: { type: "push" }, key: "id" });
  await app.push("t", rows);
  const cachedRows = tableStats("cached").rows;
  await expect(app.push("t", Array(10).fill(rows).flat())).rejects.toThrow("Tables need more than limits.memory");
  expect([tableStats().rows, tableStats("cached").rows]).toEqual([800, cachedRows]);
});
