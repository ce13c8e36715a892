// Tests when events are read, when their keys are requested, and in what order they leave.
import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { enrichText, inline, start } from "../support/app.js";
import { settle } from "../support/clock.js";
import { FakeSource } from "../support/fake-source.js";

const range = (length) => Array.from({ length }, (_, i) => i);
const steps = [{ lookup: "t", by: "k" }];
const tablesOf = (source, requests) => ({ t: { source: source.lookUp, key: "id", requests } });

/** Collects the keys of the results as they arrive. */
function watch(results) {
  const keys = [];
  const ended = (async () => {
    for await (const { k } of results) keys.push(k);
  })();
  // Closing the app may end the run with an error.
  ended.catch(() => {});
  return { keys, ended };
}

test.each([
  ["input", [[], [0, 1], [0, 1, 2, 1]]],
  [
    "any",
    [
      [1, 1],
      [1, 1, 0],
      [1, 1, 0, 2],
    ],
  ],
])("with order: %s, answers that come as 1, 0, 2 let events go accordingly", async (order, expected) => {
  const source = new FakeSource().holdReplies();
  const { pipeline } = await start({ tables: tablesOf(source, { batchSize: 1 }), steps, order });
  const { keys } = watch(pipeline.run([0, 1, 2, 1].map((k) => ({ k }))));
  const seen = [];
  for (const key of [1, 0, 2]) {
    await source.release(key);
    seen.push([...keys]);
  }
  expect(seen).toEqual(expected);
});

test("a batch's distinct misses go out together, bounded by batchSize and concurrency", async () => {
  const source = new FakeSource().holdReplies();
  const { pipeline } = await start({ tables: tablesOf(source, { batchSize: 3, concurrency: 2 }), steps });
  const results = pipeline.enrichAll(range(40).map((i) => ({ k: i % 8 })));
  await settle();
  expect(source.requests.map(String)).toEqual(["0,1,2", "3,4,5"]);
  await source.release(4);
  expect(source.requests.map(String)).toEqual(["0,1,2", "3,4,5", "6,7"]);
  await source.releaseReplies();
  expect(await results).toHaveLength(40);
});

test("capacity stops the input while a table is slow, and it resumes", async () => {
  const source = new FakeSource().holdReplies();
  const { pipeline, stats } = await start({ tables: tablesOf(source), steps, capacity: 50 });
  let taken = 0;
  function* events() {
    while (taken < 1000) yield { k: taken++ };
  }
  const { keys, ended } = watch(pipeline.run(events()));
  await settle();
  expect([taken, stats().pending]).toEqual([50, 50]);
  await source.releaseReplies();
  await ended;
  expect(keys).toEqual(range(1000));
});

test("a consumer that stops reading stops an endless input", async () => {
  const { pipeline } = await start({ steps: [], capacity: 100 });
  let taken = 0;
  function* events() {
    for (;;) yield { k: taken++ };
  }
  await pipeline.run(events()).next();
  await settle();
  expect(taken).toBeLessThanOrEqual(200);
});

test("a stream of bytes applies backpressure to its writer", async () => {
  const source = new FakeSource().holdReplies();
  const { pipeline, stats } = await start({ tables: tablesOf(source), steps, capacity: 10 });
  const stream = pipeline
    .stream()
    .on("error", () => {})
    .resume();
  let written = 0;
  for (let turn = 0; turn < 50; turn++, await settle()) {
    while (!stream.writableNeedDrain) stream.write(`{"k":${written++}}\n`);
  }
  expect(stats().in).toBe(10);
  expect(written).toBeLessThan(100);
});

test("a lone event waits for no other", async () => {
  const { pipeline } = await start({ tables: tablesOf(new FakeSource()), steps });
  const input = new PassThrough({ objectMode: true });
  const { keys } = watch(pipeline.run(input));
  input.write({ k: 7 });
  await settle();
  expect(keys).toEqual([7]);
});

test("an outage ends a run after the events before it, and those after it stay pending", async () => {
  const source = new FakeSource();
  const { pipeline, stats } = await start({ tables: tablesOf(source), steps: [{ ...steps[0], how: "inner" }] });
  source.rows = [{ id: 1 }];
  await pipeline.enrich({ k: 1 });
  source.error = new Error("down");
  const { keys, ended } = watch(pipeline.run([{ k: 1 }, { k: 2 }, { k: 1 }]));
  await expect(ended).rejects.toThrow('Table "t": its function failed: down');
  expect(keys).toEqual([1]);
  expect(stats()).toMatchObject({ in: 4, processed: 2, filtered: 0, pending: 2, steps: [{ missing: 0, failed: 1 }] });
});

test("large rows and many events come out whole and in order", async () => {
  const rows = range(5).map((id) => ({ id, text: String(id).repeat(30_000) }));
  const events = range(2000).map((i) => `{"i":${i},"k":${i % 5}`);
  const expected = events.map((event, i) => `${event},"t":${JSON.stringify(rows[i % 5])}}`);
  for (const tables of [{ t: inline(rows) }, tablesOf(new FakeSource(rows))]) {
    const { lines } = await enrichText({ tables, steps }, events.map((event) => `${event}}\n`).join(""));
    expect(lines.length).toBe(expected.length);
    expect(lines.findIndex((line, i) => line !== expected[i])).toBe(-1);
  }
});
