// One caller of the library never affects another.
import { AsyncLocalStorage } from "node:async_hooks";
import { expect, test } from "vitest";
import { createCache, isReject } from "../../src/index.js";
import { enrich, inline, start } from "../support/app.js";

const throwing = (name, rest) =>
  Object.defineProperty({ ...rest }, name, {
    enumerable: true,
    get() {
      throw new Error("no access");
    },
  });

test("an event whose getter throws is rejected alone, and later calls go on", async () => {
  const steps = [
    { lookup: "t", by: "k" },
    { lookup: "t", by: "items[*].k", into: "items[*].t" },
  ];
  const { pipeline } = await start({ tables: { t: inline([{ id: 1 }]) }, steps });
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const bad = [throwing("k"), throwing("other", { k: 1 }), throwing("items"), { items: [{}, throwing("k")] }, proxy];
  const good = { k: 1, items: [{ k: 1 }] };
  const outcomes = await Promise.allSettled([good, ...bad, good].map((event) => pipeline.enrich(event)));
  expect(outcomes.map(({ value, reason }) => value?.t.id ?? reason.code)).toEqual([
    1,
    ...bad.map(() => "invalid-event"),
    1,
  ]);
  expect(outcomes[1].reason.message).toBe("Reading the event threw: no access");
  expect((await pipeline.enrichAll([...bad, good])).map(isReject)).toEqual([...bad.map(() => true), false]);
  expect((await pipeline.enrich(good)).t).toEqual({ id: 1 });
});

test("a source, a map and a removal listener see their own caller's context, or none", async () => {
  const storage = new AsyncLocalStorage();
  const seen = [];
  const note = (owner) => seen.push([storage.getStore() ?? owner, owner]);
  const source = async (ids) => ids.map((id) => note(id) && { id });
  const cache = { maximumSize: 1, removalListener: ({ key }) => note(key) };
  const steps = [{ lookup: "t", by: "k" }, { map: (event) => note(event.k) && event }];
  const { pipeline } = await storage.run("opener", () => start({ tables: { t: { source, key: "id", cache } }, steps }));
  for (const call of [(k) => pipeline.enrich({ k }), (k) => pipeline.enrichAll([{ k }])])
    await Promise.all(["a", "b", "c"].map((caller) => storage.run(caller, call, caller)));
  const loading = createCache({ loadAll: async (keys) => keys.map((key) => [key, note(key)]) });
  await Promise.all(["a", "b"].map((caller) => storage.run(caller, () => loading.get(caller))));
  expect(seen.length).toBeGreaterThan(12);
  expect(seen.filter(([context, owner]) => context !== owner)).toEqual([]);
});

test("a key or a time that a map sets is what its JSON would be, in the library as in the command", async () => {
  const at = "2024-03-01T00:00:00.000Z";
  const values = [new Date(at), { toJSON: () => at }, Object(at), new Date(Number.NaN), () => {}];
  const steps = [{ map: ({ i }) => ({ k: values[i] }) }, { lookup: "t", by: "k", asOf: "k", fields: ["v"] }];
  const spec = { tables: { t: inline([{ id: at, ts: 0, v: 1 }], { version: "ts" }) }, steps };
  const { lines } = await enrich(spec, ...values.map((_, i) => `{"i":${i}}`));
  expect(lines.map((line) => JSON.parse(line).v)).toEqual([1, 1, 1, null, null]);
});
