import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { launch } from "../support/command.js";
import { folderWith, splitLines } from "../support/files.js";
import { connectGrpc, createClient, ENRICH } from "../support/sidecar.js";
import { serve as serveWeb } from "../support/web.js";

const WORKERS = 3;
/** The map blocks its thread for a moment, so that the other threads get to accept connections. */
const MAP = `import { isMainThread, threadId } from "node:worker_threads";
export default (event) => {
  if (event.dies && !isMainThread) process.exit(7);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
  return { ...event, threadId };
};`;

async function sidecar() {
  const store = { v: 1, held: undefined };
  const web = await serveWeb((_, response) =>
    store.held ? store.held.push(response) : response.end(`{"id":1,"v":${store.v}}`),
  );
  const file = { source: { type: "file", path: "rows.ndjson" }, key: "id" };
  const tables = {
    cached: { source: { type: "http", url: `${web.url}/{id}` }, key: "id", requests: { timeout: "1m" } },
    preloaded: file,
    log: { ...file, mode: "changelog" },
  };
  const steps = [
    ...Object.keys(tables).map((lookup) => ({ lookup, by: "k", fields: { v: lookup }, status: `${lookup}Is` })),
    { map: "map.js" },
  ];
  const cwd = folderWith({
    "rows.ndjson": '{"id":1,"v":1}\n',
    "map.js": MAP,
    "sidejoin.json": JSON.stringify({ tables, pipelines: { p: { steps } } }),
  });
  const running = launch(`serve --port 0 --grpc-port 0 --workers ${WORKERS}`, { cwd });
  await expect.poll(() => running.seen.stderr).toContain("Ready.");
  const { http, grpc } = JSON.parse(splitLines(running.seen.stderr)[0]);
  const client = createClient(http);
  let sent = 0;
  /** Returns the distinct values of a field, once every thread has answered. */
  async function answersOfAll(field) {
    const answers = [];
    const ask = async () => JSON.parse((await client.send(ENRICH, '{"k":1}')).body);
    while (new Set(answers.map(({ threadId }) => threadId)).size < WORKERS)
      answers.push(...(await Promise.all(Array.from({ length: 6 }, ask))));
    sent += answers.length;
    return [...new Set(answers.map((answer) => answer[field]))];
  }
  const write = (rows) => writeFileSync(join(cwd, "rows.ndjson"), rows);
  return { ...running, ...client, grpc, store, write, answersOfAll, sent: () => sent };
}

test("the status and the metrics add up all threads, whichever is asked", async () => {
  const { answersOfAll, status, send, sent, grpc } = await sidecar();
  expect(await answersOfAll("log")).toEqual([1]);
  for (const { pipelines, tables, server } of await Promise.all(Array.from({ length: 6 }, () => status()))) {
    expect([pipelines.p.processed, pipelines.p.steps[1].found, server.pipelines.p.latency.at(-1)]).toEqual(
      Array(3).fill(sent()),
    );
    expect([tables.cached.requests, tables.preloaded.rows, tables.log.rows]).toEqual([WORKERS, 1, 1]);
  }
  for (const { body } of await Promise.all(Array.from({ length: 6 }, () => send("/metrics")))) {
    expect(splitLines(body)).toEqual(
      expect.arrayContaining([
        `sidejoin_events_in_total{pipeline="p"} ${sent()}`,
        `sidejoin_enrich_duration_seconds_count{pipeline="p"} ${sent()}`,
        'sidejoin_table_rows{table="preloaded"} 1',
        "sidejoin_ready 1",
      ]),
    );
  }
  expect(await connectGrpc(grpc).enrich(['{"k":1}'])).toEqual([expect.stringContaining('"preloaded":1')]);
});

test("an admin route is answered once every thread has applied it", async () => {
  const { answersOfAll, send, store, write } = await sidecar();
  for (let v = 2; v <= 4; v++) {
    expect(await answersOfAll("cached")).toEqual([v - 1]);
    store.v = v;
    write(`{"id":1,"v":${v}}\n`);
    expect(JSON.parse((await send("/v1/tables/cached/invalidate", '{"keys":[1]}')).body).rows).toBe(0);
    expect((await send("/v1/tables/preloaded/reload", "")).status).toBe(200);
    expect(await answersOfAll("preloaded")).toEqual([v]);
  }
  write("{broken\n");
  const responses = await Promise.all(Array.from({ length: 6 }, () => send("/v1/tables/preloaded/reload", "")));
  expect(responses.map(({ status, error }) => [status, error.code])).toEqual(Array(6).fill([502, "reload-failed"]));
  expect([await answersOfAll("preloaded"), await answersOfAll("preloadedIs")]).toEqual([[4], ["stale"]]);
});

test("on SIGTERM every thread fails the probe, and finishes what is under way", async () => {
  const { child, ended, send, status, store } = await sidecar();
  store.held = [];
  const underWay = Array.from({ length: 2 }, () => send(ENRICH, '{"k":1}'));
  await expect.poll(async () => (await status()).pipelines.p.pending).toBe(2);
  child.kill("SIGTERM");
  const probe = async () =>
    (await Promise.all(Array.from({ length: 12 }, () => send("/readyz")))).map(({ status }) => status);
  await expect.poll(probe).toEqual(Array(12).fill(503));
  const { held } = store;
  Object.assign(store, { v: 9, held: undefined });
  for (const response of held) response.end('{"id":1,"v":9}');
  expect((await Promise.all(underWay)).map(({ body }) => JSON.parse(body).cached)).toEqual([9, 9]);
  expect((await ended).code).toBe(0);
});

test("a worker's death ends the process", async () => {
  const { child, ended, send } = await sidecar();
  const killing = () => Promise.allSettled(Array.from({ length: 6 }, () => send(ENRICH, '{"dies":true}')));
  await expect.poll(() => void killing() ?? child.exitCode).toBe(1);
  expect(JSON.parse(splitLines((await ended).stderr).at(-1)).msg).toBe("A worker has died: it ended with code 7.");
});
