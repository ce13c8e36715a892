// A caller's timeout, and callers that leave.
import { expect, test } from "vitest";
import { inline, start } from "../support/app.js";
import { ManualClock, settle } from "../support/clock.js";
import { FakeSource } from "../support/fake-source.js";

const TIMED_OUT = 'Table "t": no answer within the caller\'s timeout of 50ms.';

async function setUp({ table, step, tables, ...spec } = {}) {
  const [source, clock] = [new FakeSource([1, 2, 3].map((id) => ({ id, at: 0 }))), new ManualClock()];
  const requests = table?.source ? undefined : { timeout: "1h", ...table?.requests };
  const t = { source: source.lookUp, key: "id", ...table, requests };
  const steps = [{ lookup: "t", by: "k", status: "status", ...step }];
  const started = await start({ tables: { t, ...tables }, steps, clock, ...spec });
  /** Resolves with the status of a lookup, or with its error's message. */
  const ask = (k, options) =>
    started.pipeline.enrich({ k, ts: 1 }, options).then(
      ({ status }) => status,
      ({ message }) => message,
    );
  return { ...started, source, clock, ask };
}

test.each([
  ["rows", {}],
  ["histories", { table: { version: "at" }, step: { asOf: "ts" } }],
])("in a cache of %s, a timeout is an outage for its caller alone, and the load fills the cache", async (_, spec) => {
  const { source, clock, ask, tableStats } = await setUp(spec);
  await clock.advance("1h");
  source.holdReplies();
  const [hasty, patient] = [ask(1, { timeout: "50ms" }), ask(1)];
  await clock.advance(50);
  expect(await hasty).toBe(TIMED_OUT);
  await source.releaseReplies();
  expect([await patient, await ask(1, { timeout: 0 }), source.requests]).toEqual(["found", "found", [["1"]]]);
  expect([tableStats(), clock.timerCount]).toMatchObject([{ state: "ok", failedRequests: 0 }, 0]);
});

test("timeouts never open the circuit breaker", async () => {
  const { source, clock, ask, tableStats } = await setUp();
  source.holdReplies();
  for (let k = 0; k < 8; k++) await Promise.all([ask(k, { timeout: 50 }), clock.advance(50)]);
  expect(tableStats()).toMatchObject({ breaker: "closed", requests: 8, failedRequests: 0 });
});

test("past its timeout a lookup gets a stale row, then the fallback, then onError", async () => {
  const { source, clock, ask } = await setUp({
    table: { cache: { expireAfterWrite: "1s" }, staleIfError: "1h", fallback: "copy" },
    tables: { copy: inline([{ id: 2 }]) },
    step: { onError: "pass" },
  });
  await ask(1);
  await clock.advance("2s");
  source.holdReplies();
  const statuses = Promise.all([1, 2, 3].map((k) => ask(k, { timeout: 50 })));
  await clock.advance(50);
  expect(await statuses).toEqual(["stale", "fallback", "failed"]);
});

test("a timeout holds while the pipeline is at its capacity", async () => {
  const { source, clock, ask } = await setUp({ capacity: 1 });
  await ask(3);
  source.holdReplies();
  const patient = ask(1);
  await settle();
  const hasty = Promise.all([ask(2, { timeout: 50 }), ask(3, { timeout: 50 })]);
  await clock.advance(50);
  expect(await hasty).toEqual([TIMED_OUT, "found"]);
  await source.releaseReplies();
  expect(await patient).toBe("found");
});

test("a timeout ends the wait for a changelog's watermark", async () => {
  const { clock, ask } = await setUp({ table: { source: { type: "push" }, version: "at" }, step: { asOf: "ts" } });
  const waiting = ask(1, { timeout: 50 });
  await clock.advance(50);
  expect(await waiting).toBe(TIMED_OUT);
});

test("retryOnMiss tries again only while the caller has time", async () => {
  const { source, clock, ask } = await setUp({ step: { retryOnMiss: { retries: 5, delay: 20 } } });
  const waiting = ask(9, { timeout: 50 });
  await clock.advance(50);
  expect([await waiting, source.requests.length]).toEqual(["missing", 3]);
});

test("enrichAll, run and table.get take a timeout too", async () => {
  const { source, clock, app, pipeline } = await setUp();
  source.holdReplies();
  const options = { timeout: 50 };
  const calls = [
    pipeline.enrichAll([{ k: 1 }], options),
    pipeline.run([{ k: 1 }], options).next(),
    app.table("t").get(1, options),
  ];
  const messages = Promise.all(calls.map((call) => call.catch(({ message }) => message)));
  await clock.advance(50);
  expect(await messages).toEqual([TIMED_OUT, TIMED_OUT, TIMED_OUT]);
});

test("a timeout that is not a duration is refused", async () => {
  expect(await (await setUp()).ask(1, { timeout: "soon" })).toBe(
    "timeout must be a duration such as 250ms, 5s, 10m, 4h or 7d.",
  );
});

test("a key is dropped before it is sent once all its callers have gone, even if they share a batch with others", async () => {
  const { source, ask } = await setUp({ table: { requests: { concurrency: 1 } } });
  source.holdReplies();
  const first = ask(0);
  await settle();
  const leaving = new AbortController();
  const { signal } = leaving;
  const calls = [ask(1, { signal }), ask(2, { signal }), ask(2), ask(3)];
  await settle();
  leaving.abort(new Error("gone"));
  await source.releaseReplies();
  expect(await Promise.all([first, ...calls])).toEqual(["missing", "gone", "gone", "found", "found"]);
  expect([await ask(1), source.requests]).toEqual(["found", [["0"], ["2", "3"], ["1"]]]);
});

test.each([
  ["4999ms", [["0"], ["1"]]],
  ["5s", [["0"]]],
])("a key that is still not sent %s after its caller's timeout gives the requests %j", async (delay, requests) => {
  const { source, clock, ask } = await setUp({ table: { requests: { concurrency: 1 } } });
  source.holdReplies();
  void ask(0);
  await settle();
  await Promise.all([ask(1, { timeout: 50 }), clock.advance(50)]);
  await clock.advance(delay);
  await source.releaseReplies();
  expect(source.requests).toEqual(requests);
});
