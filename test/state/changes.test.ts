import fc from "fast-check";
import { expect, test } from "vitest";
import { MemoryBudget } from "../../src/base/memory-budget.js";
import { Probe } from "../../src/model/probe.js";
import { DiskChangelogStore } from "../../src/state/disk/changelog-store.js";
import { MemoryChangelogStore } from "../../src/state/memory/changelog-store.js";
import { folderWith } from "../support/files.js";
import { forAll } from "../support/property.js";

const STORES = {
  memory: async (hasVersions, memory) => new MemoryChangelogStore(hasVersions, memory),
  disk: async (hasVersions) =>
    (await DiskChangelogStore.open({ table: "t", statePath: folderWith(), identity: "", hasVersions })).store,
};
const SHAPE = { columns: ["id"], normalizers: [undefined], maxBytes: 4096 };
const KEYS = Array.from({ length: 40 }, (_, i) => (i === 0 ? "" : i < 3 ? `${"x".repeat(2500)}${i}` : String(i)));

const time = fc.integer({ min: -30, max: 30 });
const put = fc.record({
  key: fc.oneof(fc.constantFrom(...KEYS), fc.constant("7")),
  time,
  size: fc.constantFrom(0, 1, 16, 17, 129, 3000),
});
const step = fc.oneof(
  { weight: 20, arbitrary: fc.record({ puts: fc.array(put, { size: "medium" }) }) },
  { weight: 3, arbitrary: fc.record({ sweep: time }) },
  { weight: 1, arbitrary: fc.record({ truncate: time }) },
);

test.each(Object.keys(STORES))("a store of changes in %s holds what a list of them would", (kind) =>
  forAll(
    kind === "disk" ? 20 : 150,
    [fc.boolean(), fc.array(step, { minLength: 5, maxLength: 20 })],
    async (hasVersions, steps) => {
      const memory = new MemoryBudget(2 ** 30);
      const store = await STORES[kind](hasVersions, memory);
      const model = new Map(KEYS.map((key) => [key, []]));
      const write = (edit) => store.write(edit, 0, { positions: {}, highestMs: {}, isWhole: true });
      const note = (key, time, row) => {
        const others = hasVersions ? model.get(key).filter((version) => version.time !== time) : [];
        model.set(
          key,
          [...others, ...(hasVersions || row ? [{ time, row }] : [])].sort((a, b) => a.time - b.time),
        );
      };
      let count = 0;
      for (const { puts = [], sweep, truncate } of steps) {
        const rows = puts.map(({ size }) => "".padEnd(size, `${count++},`));
        write((editor) => puts.map(({ key, time }, i) => editor.put(Buffer.from(key), time, Buffer.from(rows[i]))));
        for (const [i, { key, time }] of puts.entries()) note(key, time, rows[i]);
        if (truncate !== undefined) {
          write((editor) => editor.truncate(truncate));
          for (const [key, all] of model)
            for (const time of all.length > 0 ? [Math.max(truncate, all.at(-1).time), truncate] : [])
              note(key, time, "");
        }
        if (sweep !== undefined) {
          const isDead = (timeMs, nextMs, isDelete) => (isDelete || !hasVersions ? timeMs : nextMs) <= sweep;
          Array.from(store.sweep(isDead));
          for (const [key, all] of model)
            model.set(
              key,
              all.filter(({ time, row }, i) => !isDead(time, all[i + 1]?.time ?? Infinity, row === "")),
            );
        }
        const asked = KEYS.flatMap((key) =>
          (hasVersions ? [-20, 0, 9, Infinity] : [Infinity]).map((at) => ({ key, at })),
        );
        const probe = new Probe(asked.length, SHAPE, ["id"])
          .addValues([asked.map(({ key }) => key)])
          .addTimes((slot) => asked[slot].at);
        const { bytes, spans } = store.read(probe, () => -Infinity);
        expect(asked.map((_, slot) => bytes.toString("utf8", spans[slot * 2], spans[slot * 2 + 1]))).toEqual(
          asked.map(({ key, at }) => model.get(key).findLast(({ time }) => time <= at)?.row ?? ""),
        );
        expect(store.entryCount).toBe([...model.values()].flat().length);
      }
      if (kind === "memory") expect([Array.from(store.sweep(() => true)), store.sizeBytes]).toEqual([[], 0]);
      await store.close();
      expect(memory.freeBytes).toBe(2 ** 30);
    },
  ),
);

test.each(Object.keys(STORES))("a sweep of %s that takes many steps misses nothing", async (kind) => {
  const store = await STORES[kind](true, new MemoryBudget(2 ** 30));
  const fill = (editor) => {
    for (let i = 0; i < 30_000; i++)
      editor.put(Buffer.from(String(i % 10_000)), Math.floor(i / 10_000), Buffer.from(i % 2 ? "{}" : ""));
  };
  store.write(fill, 0, { positions: {}, highestMs: {}, isWhole: true });
  expect(
    Array.from(store.sweep((timeMs, nextMs, isDelete) => (isDelete ? timeMs : nextMs) <= 2)).length,
  ).toBeGreaterThan(1);
  expect(store.entryCount).toBe(5000);
  await store.close();
});
