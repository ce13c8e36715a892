import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { ROUTES } from "../../src/server/http/routes.js";
import { Log } from "../../src/server/log.js";
import { PendingResponses } from "../../src/server/pending-responses.js";
import { isToolMissing, TOOLS } from "../servers/tools.js";
import { inline, tableAt } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { launch, sidejoin } from "../support/command.js";
import { FakeSource } from "../support/fake-source.js";
import { folderWith, splitLines } from "../support/files.js";
import { createClient, ENRICH, NDJSON, serve } from "../support/sidecar.js";
import { serve as serveWeb } from "../support/web.js";

const STEPS = [{ lookup: "t", by: "k" }];
const lookupsIn = (source, options) => ({
  t: { source: source.lookUp, key: "id", requests: { timeout: "1m" }, ...options },
});

test("the ports listen while tables load, and take work only afterwards", async () => {
  const held = [];
  const web = await serveWeb((request, response) => (request.method === "HEAD" ? response.end() : held.push(response)));
  const server = await serve({ tables: { t: tableAt(`${web.url}/t.csv`) }, steps: STEPS, waitsFor: "Listening" });
  const grpc = server.grpc();
  const statuses = async () => [
    ...(
      await Promise.all([["/healthz"], ["/metrics"], ["/readyz"], [ENRICH, "{}"]].map((one) => server.send(...one)))
    ).map(({ status }) => status),
    await grpc.health(),
  ];
  await expect.poll(() => held.length).toBe(1);
  expect(await statuses()).toEqual([200, 200, 503, 503, "NOT_SERVING"]);
  await expect(grpc.enrich(["{}"])).rejects.toThrow("14 UNAVAILABLE: The tables are still loading.");
  expect((await server.status()).server.phase).toBe("loading");
  held[0].end("id\n1\n");
  await expect.poll(statuses).toEqual([200, 200, 200, 200, "SERVING"]);
});

test("draining fails the probes, refuses new work, and finishes what is under way", async () => {
  const source = new FakeSource([{ id: 1 }]).holdReplies();
  const server = await serve({ tables: lookupsIn(source), steps: STEPS });
  const grpc = server.grpc();
  const underWay = [server.send(ENRICH, '{"k":1}').then(({ body }) => body), grpc.enrich(['{"k":1}']).then(String)];
  const stream = grpc.client.EnrichStream();
  stream.write({ events: [Buffer.from('{"k":1}')] });
  underWay.push(once(stream, "data").then(([{ results }]) => String(results)));
  const streamEnd = new Promise((resolve) => stream.on("error", resolve));
  await expect.poll(async () => (await server.status()).pipelines.p.in).toBe(3);
  const stopped = server.stop();
  await expect.poll(async () => (await server.send("/readyz")).status).toBe(503);
  expect([(await server.send(ENRICH, "{}")).error.code, await grpc.health()]).toEqual(["not-ready", "NOT_SERVING"]);
  await source.releaseReplies();
  expect(await Promise.all(underWay)).toEqual(Array(3).fill('{"k":1,"t":{"id":1}}'));
  expect([await stopped, (await streamEnd).code]).toEqual([true, 14]);
});

test("draining waits for a reply that is being read, and not for a connection that is silent", async () => {
  const server = await serve({ tables: { t: inline([{ id: 1, filler: "x".repeat(10_000) }]) }, steps: STEPS });
  const silent = connect(new URL(server.url).port, "127.0.0.1").on("error", () => {});
  const { request, reply } = server.open(ENRICH);
  request.end(JSON.stringify(Array(3000).fill({ k: 1 })));
  const response = await reply;
  const stopped = server.stop();
  expect((await server.send("/readyz")).status).toBe(503);
  expect([JSON.parse(await text(response)).length, await stopped]).toEqual([3000, true]);
  silent.destroy();
});

test("a server stops while a pipeline's own input has yet to answer", async () => {
  const web = await serveWeb(() => {});
  const own = {
    input: { type: "file", path: `${web.url}/e.csv` },
    steps: [],
    output: { type: "file", path: "out.csv" },
  };
  const { child, ended } = launch("serve --port 0 --grpc-port false", {
    cwd: folderWith({ "sidejoin.json": JSON.stringify({ pipelines: { own } }) }),
  });
  await expect.poll(() => web.requests.length).toBe(1);
  child.kill("SIGTERM");
  expect((await ended).code).toBe(0);
});

test("past their bound, the replies that have gone unread longest are cut off", async () => {
  const [clock, cuts] = [new ManualClock(), []];
  const pending = new PendingResponses(clock);
  const addResponse = (name) => pending.open(() => cuts.push(name)).setSize(100 * 2 ** 20);
  for (const name of "abc") addResponse(name);
  expect(cuts).toEqual([]);
  await clock.advance("1s");
  addResponse("d");
  expect(cuts).toEqual(["a", "b"]);
});

test("a stream that outlasts drainTimeout is told why it ends", async () => {
  const server = await serve({ tables: { t: inline([{ id: 1 }]) }, steps: STEPS, server: { drainTimeout: "3s" } });
  const { request, reply } = server.open(ENRICH, NDJSON);
  request.write('{"k":2}\n');
  const lines = text(await reply).then(splitLines);
  expect([await server.stop(), await lines]).toEqual([
    false,
    ['{"k":2,"t":null}', expect.stringContaining('"not-ready"')],
  ]);
});

test("serve runs the pipelines that have files of their own, logs JSON, and ends at SIGTERM", async () => {
  const pipelineOf = (name) => ({
    input: { type: "file", path: `${name}.csv` },
    steps: STEPS,
    output: { type: "file", path: `${name}.ndjson` },
  });
  const config = {
    tables: { t: inline([{ id: 1 }]) },
    pipelines: { good: pipelineOf("good"), bad: pipelineOf("bad"), p: { steps: STEPS } },
  };
  const cwd = folderWith({ "sidejoin.json": JSON.stringify(config), "good.csv": "k\n1\n", "bad.csv": "j\n1\n" });
  const { child, seen, ended } = launch("serve --port 0 --grpc-port false", { cwd });
  await expect.poll(() => seen.stderr).toContain("Ready.");
  const { url, send, status } = createClient(JSON.parse(splitLines(seen.stderr)[0]).http);
  await expect
    .poll(async () => (await status()).server.pipelines)
    .toMatchObject({
      good: { run: { state: "done" } },
      bad: { run: { state: "failed", error: expect.stringContaining('There is no column "k"') } },
    });
  expect(readFileSync(join(cwd, "good.ndjson"), "utf8")).toBe('{"k":"1","t":{"id":1}}\n');
  await send(ENRICH, JSON.stringify(Array(20).fill({ k: "01" })));
  await expect
    .poll(() => seen.stderr)
    .toContain('never matched. Events have keys such as \\"01\\", and the table has keys such as \\"1\\"');

  const second = await sidejoin(`serve --port ${new URL(url).port}`, { cwd });
  expect([second.code, JSON.parse(second.stderr).msg]).toEqual([
    1,
    expect.stringContaining("it is in use. Pick another with --port."),
  ]);
  child.kill("SIGTERM");
  const { code, stdout, stderr } = await ended;
  expect([
    code,
    stdout,
    splitLines(stderr)
      .map((line) => JSON.parse(line).level)
      .sort()
      .join(),
  ]).toEqual([0, "", "error,info,info,info,info,warn"]);
});

test.each([
  ["--host 0.0.0.0", "Set server.token"],
  ["--grpc-port x", "--grpc-port must be a whole number from 0 to 65535."],
  ["--workers 0", "It must be a whole number from 1 to 256."],
])("serve %s is exit 2", async (flags, problem) => {
  const cwd = folderWith({ "sidejoin.json": JSON.stringify({ tables: { t: inline([]) } }) });
  expect(await sidejoin(`serve ${flags}`, { cwd })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(problem),
  });
});

async function metricsAfterWork() {
  const source = new FakeSource([{ id: 1 }, { id: 2 }]);
  const server = await serve({
    tables: { ...lookupsIn(source, { cache: { maximumSize: 1 } }), 'a"\n': inline([{ id: 1 }]) },
    steps: STEPS,
  });
  for (const body of ['{"k":1}', '[{"k":1},{"k":2},{"k":[]}]', '{"k":"a key"}']) await server.send(ENRICH, body);
  await server.send("/a/path");
  await server.grpc().enrich(["{}"]);
  return (await server.send("/metrics")).body;
}

test("the metrics count what happened, with no label that a client controls", async () => {
  const metrics = await metricsAfterWork();
  expect(splitLines(metrics)).toEqual(
    expect.arrayContaining([
      'sidejoin_events_in_total{pipeline="p"} 6',
      'sidejoin_events_total{pipeline="p",outcome="rejected"} 1',
      'sidejoin_lookups_total{pipeline="p",step="0",table="t",status="found"} 3',
      'sidejoin_enrich_duration_seconds_count{pipeline="p"} 4',
      'sidejoin_cache_hits_total{table="t"} 1',
      'sidejoin_cache_removals_total{table="t",cause="size"} 2',
      'sidejoin_source_request_duration_seconds_count{table="t"} 3',
      'sidejoin_breaker_open{table="t"} 0',
      'sidejoin_table_rows{table="a\\"\\n"} 1',
      expect.stringMatching(/^sidejoin_table_age_seconds\{.*\} \d/),
      'sidejoin_responses_total{protocol="http",route="other",code="404"} 1',
      'sidejoin_responses_total{protocol="grpc",route="Enrich",code="OK"} 1',
    ]),
  );
  expect(metrics).not.toMatch(/a key|a\/path|^(?!#|sidejoin_|$)/m);
});

test.skipIf(isToolMissing("promtool"))("promtool accepts the metrics", async () => {
  const { status, stdout, stderr } = spawnSync(TOOLS.promtool, ["check", "metrics"], {
    input: await metricsAfterWork(),
  });
  expect([status, `${stdout}${stderr}`]).toEqual([0, ""]);
});

test("/openapi.json describes every route, and no other", async () => {
  const { paths } = JSON.parse((await (await serve({ tables: { t: inline([]) } })).send("/openapi.json")).body);
  const described = Object.entries(paths).flatMap(([path, item]) =>
    ["get", "post"].filter((method) => item[method]).map((method) => `${method} ${path}`),
  );
  const routes = ROUTES.flatMap(({ operations, url }) =>
    Object.keys(operations).map((method) => `${method.toLowerCase()} ${url.replace(":name", "{name}")}`),
  );
  expect(described).toEqual(routes);
});

test("a problem is logged once a minute, with the number of times that it recurred", async () => {
  const [clock, lines] = [new ManualClock(), []];
  const log = new Log({ write: (line) => lines.push(JSON.parse(line)) }, clock);
  for (const key of [1, 2, 3]) log.problem("error", `Table "a": line ${key} has the key "k${key}".`);
  log.problem("error", 'Table "b": line 1 has the key "k1".');
  await clock.advance("5m");
  expect(lines.map(({ msg, repeats }) => [msg.slice(0, 9), repeats])).toEqual([
    ['Table "a"', undefined],
    ['Table "b"', undefined],
    ['Table "a"', 2],
  ]);
  expect(lines[2].lastAt).toBe("1970-01-01T00:00:00.000Z");
  for (let i = 0; i < 1000; i++) log.problem("warn", "x".repeat(i + 1));
  expect(lines).toHaveLength(3 + 101);
});
