import { expect, test } from "vitest";
import { RowArena } from "../../src/state/memory/row-arena.js";
import { enrichText } from "../support/app.js";
import { ManualClock, settle } from "../support/clock.js";
import { ndjson } from "../support/files.js";

function keep(arena, ...texts) {
  const endOf = (count) => texts.slice(0, count).join("").length;
  const spans = Uint32Array.from(texts.flatMap((_, i) => [endOf(i), endOf(i + 1)]));
  return [...arena.keep({ bytes: Buffer.from(texts.join("")), spans }, [...texts.keys()])];
}

test("a released row stays for the turn, and then makes room without touching its neighbours", async () => {
  const arena = new RowArena(96, new ManualClock());
  const [a, b, c, none] = keep(arena, ..."abcd".split("").map((letter) => letter.repeat(20)));
  arena.release(b);
  expect([none, ...keep(arena, "e".repeat(20)), arena.textOf(b)]).toEqual([0, 0, "b".repeat(20)]);
  await settle();
  expect(keep(arena, "f".repeat(17))).toEqual([b]);
  expect(String(arena.gather(Uint32Array.of(a, b, c)).bytes)).toBe("a".repeat(20) + "f".repeat(17) + "c".repeat(20));
});

test.each([{ maximumSize: 3 }, { maximumSize: 0 }, { maximumBytes: "3KB" }])(
  "a cache with %j gives each event its own row, while rows of all lengths come and go",
  async (bound) => {
    const rowOf = (id) => (id % 11 === 0 ? null : { id, text: "é".repeat((id * 37) % 1100) });
    const removed = [];
    const cache = { ...bound, removalListener: (removal) => removed.push(removal) };
    const source = async (ids) => ids.map(Number).map(rowOf).filter(Boolean);
    const keys = Array.from({ length: 3000 }, (_, i) => (i * i) % 97);
    const tables = { t: { source, key: "id", cache, requests: { batchSize: 4 } } };
    const spec = { tables, steps: [{ lookup: "t", by: "k" }], capacity: 25 };
    const { lines } = await enrichText(spec, ndjson(keys.map((k) => ({ k }))));
    expect(lines).toEqual(keys.map((k) => JSON.stringify({ k, t: rowOf(k) })));
    expect(removed.length).toBeGreaterThan(500);
    expect(removed.map(({ value }) => value)).toEqual(removed.map(({ key }) => rowOf(Number(key))));
  },
);
