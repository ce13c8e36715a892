import { describe, expect, test } from "vitest";
import { start } from "../support/app.js";
import { FakeLog } from "../support/changes.js";
import { ManualClock } from "../support/clock.js";
import { fileWith } from "../support/files.js";
import { foldResults } from "../support/join-model.js";
import { runJoin } from "../support/joins.js";

const TIMED = { by: "k", time: "ts" };
const TUMBLING = { type: "window", how: "full", window: { type: "tumbling", size: "1s" } };
const sides = (side) => ({ left: side, right: side });

/** Starts a join of two live streams. `seen` returns the results and rejects since it was last called. */
async function live(join, rest) {
  const [clock, left, right, all] = [new ManualClock(), new FakeLog(), new FakeLog(), []];
  const app = await start({ clock, join, ...rest });
  const running = (async () => {
    const onReject = ({ _error }) => all.push(_error.message);
    for await (const { left: l, right: r } of app.pipeline.run({ left, right, onReject }))
      all.push(`${l?.id ?? "-"}${r?.id ?? "-"}`);
  })();
  running.catch(() => {});
  const seen = (wait = "10ms") => clock.advance(wait).then(() => all.splice(0));
  return { ...app, left, right, seen, running };
}

describe("in event time", () => {
  test("a window waits for both sides' watermarks, and its events are pending until then", async () => {
    const { left, right, seen, stats } = await live({ ...TUMBLING, ...sides(TIMED) });
    await left.add({ id: "a", k: 1, ts: 0 }, { id: "b", k: 2, ts: 1000 });
    await right.add({ id: "X", k: 1, ts: 999 });
    expect(await seen()).toEqual([]);
    expect(stats()).toMatchObject({
      in: 3,
      pending: 3,
      join: { left: { held: 2, watermark: "1970-01-01T00:00:01Z" }, right: { held: 1 } },
    });
    await right.add({ id: "Y", k: 3, ts: 1000 });
    expect([await seen(), stats().processed, stats().pending]).toEqual([["aX"], 2, 2]);
  });

  test("an idle side does not hold the watermark back, and its older events are then late", async () => {
    const { left, right, seen } = await live({ ...TUMBLING, ...sides(TIMED) });
    await left.add({ id: "a", k: 1, ts: 0 }, { id: "b", k: 1, ts: 1000 });
    expect([await seen("9999ms"), await seen("1ms")]).toEqual([[], ["a-"]]);
    await left.add({ id: "c", k: 1, ts: 2000 });
    expect(await seen()).toEqual(["b-"]);
    await right.add({ id: "X", k: 1, ts: 1500 });
    expect(await seen()).toEqual([
      "Its time, 1970-01-01T00:00:01.5Z, is behind the right side's watermark, 1970-01-01T00:00:02Z, which advanced while its input was idle. Raise its idleTimeout (10s).",
    ]);
  });

  test("a side that is ahead of a silent one is paused before it fills the memory", async () => {
    const { left, right, seen, stats } = await live(
      { ...TUMBLING, how: "inner", ...sides(TIMED) },
      { limits: { memory: "1MB" } },
    );
    await left.add(
      ...Array.from({ length: 200 }, (_, i) => ({ id: "a", k: 1, ts: i * 1000, pad: "x".repeat(10_000) })),
    );
    expect([await seen("1s"), stats().in < 100]).toEqual([[], true]);
    await right.add({ id: "X", k: 1, ts: 199_000 });
    await Promise.all([left.end(), right.end()]);
    await expect.poll(() => seen()).toEqual(["aX"]);
  });

  test("a file waits for a live side's first event, however long that takes", async () => {
    const [clock, left] = [new ManualClock(), new FakeLog()];
    const input = { type: "file", path: fileWith("right.ndjson", '{"k":1,"ts":0}\n{"k":2,"ts":9000}\n') };
    const { pipeline } = await start({ clock, join: { ...TUMBLING, left: TIMED, right: { ...TIMED, input } } });
    const results = pipeline.run({ left });
    const first = results.next();
    await expect.poll(() => left.wake !== FakeLog.prototype.wake).toBe(true);
    for (let minutes = 0; minutes < 20; minutes++) await clock.advance("1m");
    await left.add({ k: 1, ts: 1 }, { k: 1, ts: 5000 });
    await left.end();
    expect((await first).value).toMatchObject({ left: { ts: 1 }, right: { ts: 0 } });
    await results.return();
  });

  test("a late update that changes a row's key leaves the row as it was", async () => {
    const change = (op, before, after) => ({ op, before, after, source: { table: "t" } });
    const right = [
      change("c", null, { id: 1, k: 1, ts: 50 }),
      change("u", { id: 1, k: 1, ts: 50 }, { id: 7, k: 1, ts: 1 }),
    ];
    const join = { type: "regular", left: TIMED, right: { ...TIMED, changeFormat: "debezium", key: "id" } };
    const { results, rejects } = await runJoin({ join, left: [{ k: 1, ts: 0 }], right });
    expect([results.map(({ _op }) => _op), rejects.map(({ _error }) => _error.code)]).toEqual([["insert"], ["late"]]);
  });

  test("a late event names its side, and the maxDelay that would have admitted it", async () => {
    const join = { ...TUMBLING, ...sides({ by: "k", time: { field: "ts", maxDelay: "1s" } }) };
    const { rejects, stats } = await runJoin({
      join,
      left: [],
      right: [{ ts: 90_000 }, { ts: 89_000 }, { ts: 28_999 }],
    });
    const message =
      "Its time, 1970-01-01T00:00:28.999Z, is behind the right side's watermark, 1970-01-01T00:01:29Z. A maxDelay of 61001ms would have admitted it.";
    expect(rejects).toEqual([{ _error: { code: "late", message, side: "right" }, _input: '{"ts":28999}' }]);
    expect(stats).toMatchObject({ rejected: 1, join: { right: { in: 3, late: 1 } } });
  });

  test("a time beyond maxFuture moves no watermark", async () => {
    const join = { ...TUMBLING, ...sides({ by: "k", time: { field: "ts", maxFuture: "1h" } }) };
    const { rejects, results } = await runJoin({ join, left: [{ ts: "9000-01-01" }, { ts: 5 }], right: [] });
    expect([rejects.map(({ _error }) => _error.code), results.length]).toEqual([["invalid-time"], 1]);
  });
});

describe("in processing time", () => {
  test("a window closes by the clock", async () => {
    const { left, right, seen } = await live({ ...TUMBLING, ...sides({ by: "k" }) });
    await left.add({ id: "a", k: 1 });
    expect(await seen("999ms")).toEqual([]);
    await right.add({ id: "X", k: 1 }, { id: "Y", k: 2 });
    expect(await seen("2ms")).toEqual(["aX", "-Y"]);
  });

  test("ttl frees what has waited too long, with no event coming", async () => {
    const { left, right, seen, stats } = await live({ type: "pair", ttl: "1m", ...sides({ by: "k" }) });
    await right.add({ id: "X", k: 1 }, { id: "Y", k: 2 });
    await seen("1m");
    await left.add({ id: "a", k: 1 });
    expect(await seen("1ms")).toEqual(["aX"]);
    expect(stats()).toMatchObject({ filtered: 1, pending: 0, join: { bytes: 0 } });
    await left.add({ id: "b", k: 2 });
    expect(await seen(0)).toEqual(["b-"]);
  });
});

test("a side that fails ends the run after the results before it, and what was held stays pending", async () => {
  const { left, right, seen, running, stats } = await live({ type: "regular", ...sides({ by: "k" }) });
  await left.add({ id: "a", k: 1 }, { id: "b", k: 2 });
  await right.add({ id: "X", k: 1 });
  await right.fail(new Error("gone"));
  await expect(running).rejects.toThrow("gone");
  expect([await seen(), stats().pending, stats().join.bytes]).toEqual([["aX"], 1, 0]);
});

test("full state is an error that names the option and the largest key", async () => {
  const right = Array.from({ length: 5000 }, (_, i) => ({ k: i % 2 ? "hot" : i }));
  await expect(
    runJoin({ join: { type: "regular", ...sides({ by: "k" }) }, left: [{ k: 0 }], right, limits: { memory: "100KB" } }),
  ).rejects.toThrow(
    /^The join's [\d,]+ events exceed limits\.memory \(100KB\)\. The largest key is "hot", with \d+ events\. Raise limits\.memory, set a shorter ttl, or see whether one side's watermark lags\.$/,
  );
});

test("a product of a hundred million results is made only as fast as it is taken", async () => {
  const events = Array.from({ length: 10_000 }, () => ({ k: 1, ts: 0 }));
  const { pipeline, stats } = await start({ join: { ...TUMBLING, ...sides(TIMED) }, limits: { memory: "8MB" } });
  let count = 0;
  for await (const _ of pipeline.run({ left: events, right: events })) if (++count === 30_000) break;
  expect(stats().join.results.in).toBeLessThan(60_000);
});

test("the steps get the join's results, and their outcomes are counted separately", async () => {
  const map = ({ left }) => (left.id === 1 ? null : left.id === 2 ? left.no.such : left);
  const left = [1, 2, 3].map((id) => ({ id, k: 1 }));
  const { results, rejects, stats } = await runJoin({
    join: { type: "regular", ...sides({ by: "k" }) },
    steps: [{ map }],
    left,
    right: [{ k: "1" }],
  });
  expect([results, rejects[0]._input]).toEqual([[left[2]], '{"left":{"id":2,"k":1},"right":{"k":"1"},"_op":"insert"}']);
  expect(stats).toMatchObject({
    in: 4,
    processed: 4,
    join: { results: { in: 3, processed: 1, filtered: 1, rejected: 1 } },
  });
});

test("a cogroup gives a composite key as its first event spells it", async () => {
  const join = {
    type: "cogroup",
    window: TUMBLING.window,
    left: { by: ["a", "b.c"], time: "ts" },
    right: { by: ["x", "y"], time: "ts" },
  };
  const { results } = await runJoin({
    join,
    left: [
      { a: 1, b: { c: "z" }, ts: 0 },
      { a: 1, ts: 0 },
    ],
    right: [{ x: "1", y: "z", ts: 1 }],
  });
  expect(results.map(({ key, left, right }) => [key, left.length, right.length])).toEqual([
    [[1, null], 1, 0],
    [[1, "z"], 1, 1],
  ]);
});

test("a side in a CDC format moves, deletes and truncates rows, and rejects a change without a key", async () => {
  const change = (op, before, after) => ({ op, before, after, source: { table: "t" } });
  const join = {
    type: "regular",
    how: "left",
    left: { by: "k" },
    right: { by: "k", changeFormat: "debezium", key: "id" },
  };
  const { left, right, seen } = await live(join);
  await left.add({ id: "a", k: 1 });
  await right.add(
    { ddl: "" },
    change("c", null, { id: "X", k: 1 }),
    change("u", { id: "X" }, { id: "Y", k: 1 }),
    change("c", null, { k: 1 }),
  );
  expect(await seen()).toEqual(["a-", "a-", "aX", "aX", "a-", "a-", "aY", "The change has no id, its side's key."]);
  await right.add(change("t"));
  expect(await seen()).toEqual(["aY", "a-"]);
});

test("the rows of one large key can all be changed", async () => {
  const rows = Array.from({ length: 3000 }, (_, id) => ({ id, k: 1 }));
  const right = [...rows, ...rows.toReversed(), ...rows.slice(1).map((row) => ({ ...row, _op: "delete" }))];
  const join = { type: "regular", left: { by: "k" }, right: { by: "k", changeFormat: "plain", key: "id" } };
  expect(foldResults((await runJoin({ join, left: [{ id: "a", k: 1 }], right })).results)).toEqual(['{"l":"a","r":0}']);
});

test("a join takes no single events", async () => {
  const { pipeline } = await start({ join: { type: "pair", ...sides({ by: "k" }) } });
  const problem = 'Pipeline "p" is a join, which reads two inputs. Use run(), or run({ left, right }).';
  for (const call of [pipeline.enrich({}), pipeline.enrichAll([]), pipeline.run([]).next()])
    await expect(call).rejects.toThrow(problem);
  await expect(pipeline.run({ left: [] }).next()).rejects.toThrow(
    "The join's right side has no input. Give it one in the config, or as run({ right }).",
  );
});
