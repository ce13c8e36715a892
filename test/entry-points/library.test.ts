import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { expect, test } from "vitest";
import { isReject, open, RejectError } from "../../src/index.js";
import { inline, start } from "../support/app.js";
import { settle } from "../support/clock.js";
import { FakeSource } from "../support/fake-source.js";
import { folderWith, ROOT, splitLines } from "../support/files.js";

const KETTLE = { id: 1, tags: ["steel"] };
const SPEC = { tables: { t: inline([KETTLE]) }, steps: [{ lookup: "t", by: "k", into: "a.t", how: "inner" }] };

async function collect(iterable) {
  const all = [];
  for await (const item of iterable) all.push(item);
  return all;
}

test("open takes the path of a config", async () => {
  const app = await open(join(ROOT, "examples/orders/sidejoin.yaml"));
  expect(await app.pipeline("orders").enrich({ sku: "K-1" })).toEqual({
    sku: "K-1",
    product: { sku: "K-1", name: "Kettle", price: 24.5 },
  });
  expect(() => app.pipeline("order")).toThrow('There is no pipeline "order". Did you mean "orders"?');
  await app.close();
});

test("enrich gives a new object with a frozen row, null if filtered, and throws a reject", async () => {
  const { pipeline } = await start(SPEC);
  const event = { k: 1, a: { when: new Date(0) } };
  const result = await pipeline.enrich(event);
  expect(result).toEqual({ k: 1, a: { when: new Date(0), t: KETTLE } });
  expect(event).toEqual({ k: 1, a: { when: new Date(0) } });
  expect(Object.isFrozen(result.a.t.tags)).toBe(true);
  expect(await pipeline.enrich({ k: 2 })).toBeNull();
  const error = await pipeline.enrich({ k: [] }).catch((error) => error);
  expect(error).toBeInstanceOf(RejectError);
  expect(error).toMatchObject({ code: "invalid-key", reject: { _input: '{"k":[]}' } });
});

test("a map may change its event, but never the caller's", async () => {
  const map = (event) => {
    event.a.t.tags.push("new");
    return event;
  };
  const { pipeline } = await start({ ...SPEC, steps: [...SPEC.steps, { map }] });
  const event = Object.freeze({ k: 1, a: Object.freeze({}) });
  const results = await pipeline.enrichAll([event, event]);
  expect(results.map(({ a }) => a.t.tags)).toEqual([
    ["steel", "new"],
    ["steel", "new"],
  ]);
});

test("enrichAll keeps positions", async () => {
  const { pipeline } = await start(SPEC);
  const results = await pipeline.enrichAll([{ k: 2 }, "text", { k: 1, _error: {} }]);
  expect(results).toMatchObject([null, { _error: { code: "invalid-event" } }, { a: { t: KETTLE } }]);
  expect(results.map(isReject)).toEqual([false, true, false]);
  await expect(pipeline.enrichAll({ k: 1 })).rejects.toThrow(
    "Expected an array or an iterable of events, and got an object.",
  );
});

test("a pipeline that explodes refuses enrich", async () => {
  const tables = { t: inline([KETTLE, KETTLE], { many: true }) };
  const { pipeline } = await start({ tables, steps: [{ lookup: "t", by: "k", explode: true }] });
  await expect(pipeline.enrich({ k: 1 })).rejects.toThrow("Use enrichAll, run or stream.");
  expect(await pipeline.enrichAll([{ k: 1 }])).toHaveLength(2);
});

test("run sends rejects to the pipeline's file", async () => {
  const path = join(folderWith(), "rejects.ndjson");
  const { app, pipeline } = await start({ ...SPEC, rejects: { type: "file", path } });
  expect(await collect(pipeline.run([{ k: {} }, { k: 1 }]))).toHaveLength(1);
  await app.close();
  expect(splitLines(readFileSync(path)).map((line) => JSON.parse(line)._input)).toEqual(['{"k":{}}']);
});

test("run gives the results of the events before its input's error, and then that error", async () => {
  const { pipeline } = await start(SPEC);
  async function* events() {
    yield { k: 1 };
    throw new Error("broken input");
  }
  const results = pipeline.run(events());
  expect((await results.next()).value).toMatchObject({ k: 1 });
  await expect(results.next()).rejects.toThrow("broken input");
});

test("leaving a run closes its input, and so does its signal", async () => {
  const { pipeline } = await start({ ...SPEC, capacity: 10 });
  let closed = 0;
  function* endless() {
    try {
      for (;;) yield { k: 1 };
    } finally {
      closed++;
    }
  }
  for await (const _ of pipeline.run(endless())) break;
  const controller = new AbortController();
  const results = pipeline.run(endless(), { signal: controller.signal });
  await results.next();
  controller.abort(new Error("enough"));
  await expect(collect(results)).rejects.toThrow("enough");
  expect(closed).toBe(2);
});

test("stream gives objects for objects, and fails in an outage", async () => {
  const source = new FakeSource([KETTLE]);
  const { pipeline } = await start({ ...SPEC, tables: { t: { source: source.lookUp, key: "id" } } });
  const through = (events) => collect(Readable.from(events).pipe(pipeline.stream()));
  expect(await through([{ k: 1 }, { k: 2 }])).toEqual([{ k: 1, a: { t: KETTLE } }]);
  expect(await through([])).toEqual([]);
  source.error = new Error("down");
  await expect(through(['{"k":3}\n'])).rejects.toThrow('Table "t": its function failed: down');
});

test("close ends a stream that has had no chunk", async () => {
  const { app, pipeline } = await start(SPEC);
  await Promise.all([expect(collect(pipeline.stream())).rejects.toThrow("The app is closed."), app.close()]);
});

test("close waits for calls under way, and refuses later ones", async () => {
  const source = new FakeSource([KETTLE]).holdReplies();
  const { app, pipeline } = await start({ ...SPEC, tables: { t: { source: source.lookUp, key: "id" } } });
  const calls = Promise.all([pipeline.enrich({ k: 1 }), pipeline.enrichAll([{ k: 2 }])]);
  await settle();
  const closed = app.close();
  await source.releaseReplies();
  await closed;
  expect(await calls).toEqual([{ k: 1, a: { t: KETTLE } }, [null]]);
  await expect(pipeline.enrich({ k: 1 })).rejects.toThrow("The app is closed.");
});
