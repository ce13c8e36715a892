// One pipeline's trouble, and one client's, must stay their own.
import { once } from "node:events";
import { existsSync } from "node:fs";
import { Agent, request } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { Metadata } from "@grpc/grpc-js";
import { describe, expect, onTestFinished, test } from "vitest";
import { inline, makeConfig } from "../support/app.js";
import { launch } from "../support/command.js";
import { FakeSource } from "../support/fake-source.js";
import { launchSidecar, readMetric } from "../support/served.js";
import { connectGrpc, ENRICH, NDJSON, serve } from "../support/sidecar.js";
import { serve as serveWeb } from "../support/web.js";

const STEPS = [{ lookup: "t", by: "k" }];
const OTHER = "/v1/pipelines/other/enrich";

async function serveSlowAndFast(server) {
  const source = new FakeSource([{ id: 1 }]).holdReplies();
  const tables = { t: { source: source.lookUp, key: "id", requests: { batchSize: 1, timeout: "1m" } } };
  const running = await serve({ tables, pipelines: { p: { steps: STEPS }, other: { steps: [] } }, server });
  onTestFinished(() => source.releaseReplies());
  return { ...running, source };
}

test("a burst on a slow source takes three quarters of the places, gives them up when cancelled, and is not sent", async () => {
  const server = await serveSlowAndFast();
  const { client } = server.grpc();
  const refused = [];
  const calls = Array.from({ length: 1100 }, (_, k) =>
    client.Enrich(
      { pipeline: "p", events: [Buffer.from(`{"k":${k}}`)] },
      (error) => error?.code === 8 && refused.push(error.details),
    ),
  );
  await expect.poll(() => refused.length).toBe(1100 - 768);
  expect(refused[0]).toBe(
    'Pipeline "p" has its share of 1,024 requests under way (server.maxRequests). Try again shortly.',
  );
  expect((await server.send(OTHER, "{}")).status).toBe(200);
  for (const call of calls) call.cancel();
  await expect.poll(() => readMetric(server, "requests_in_flight")).toBe(0);
  await server.source.releaseReplies();
  await expect.poll(() => readMetric(server, "waiting_bytes")).toBe(0);
  expect(server.source.requests).toHaveLength(8);
  expect(server.logs.filter(({ level }) => level === "error")).toEqual([]);
});

test("a slow pipeline leaves a quarter of maxWaitingBytes to the others", async () => {
  const server = await serveSlowAndFast({ maxWaitingBytes: 4000 });
  const body = '{"k":1}'.padEnd(1000);
  for (let i = 0; i < 3; i++) server.open(ENRICH).request.end(body);
  await expect.poll(async () => (await server.status()).pipelines.p.pending).toBe(3);
  expect([(await server.send(ENRICH, "{}")).status, (await server.send(OTHER, body)).status]).toEqual([429, 200]);
});

test("an HTTP client that leaves gives up its place, and is counted as 499", async () => {
  const server = await serveSlowAndFast();
  const { request } = server.open("/v1/tables/t/rows?id=1", {}, "GET");
  request.end();
  await expect.poll(() => readMetric(server, "requests_in_flight")).toBe(1);
  request.destroy();
  await expect.poll(() => readMetric(server, "requests_in_flight")).toBe(0);
  await server.source.releaseReplies();
  expect(await readMetric(server, 'responses_total{protocol="http",route="/v1/tables/:name/rows",code="499"}')).toBe(1);
});

test("Sidejoin-Timeout is answered in time on every route, and the load fills the cache", async () => {
  const server = await serveSlowAndFast();
  const headers = { "sidejoin-timeout": "20ms" };
  const message = 'Table "t": no answer within the caller\'s timeout of 20ms.';
  const replies = [
    server.send(ENRICH, '{"k":1}', headers),
    server.send(ENRICH, '{"k":1}\n', { ...headers, ...NDJSON }),
    server.send("/v1/tables/t/rows?id=1", undefined, headers),
  ];
  for (const reply of replies) expect(await reply).toMatchObject({ status: 503, error: { message } });
  const calling = server
    .grpc()
    .call("Enrich", { pipeline: "p", events: [Buffer.from('{"k":1}')] }, Metadata.fromHttp2Headers(headers));
  await expect(calling).rejects.toThrow(`14 UNAVAILABLE: ${message}`);
  await server.source.releaseReplies();
  expect([(await server.send(ENRICH, '{"k":1}', headers)).status, server.source.requests]).toEqual([200, [["1"]]]);
  expect((await server.send(ENRICH, "{}", { "sidejoin-timeout": "soon" })).error).toEqual({
    code: "bad-request",
    message: "Sidejoin-Timeout must be a duration such as 250ms, 5s, 10m, 4h or 7d.",
  });
});

test("timeouts and cancellations reach a table that another thread holds", async () => {
  const held = [];
  const web = await serveWeb((_, response) => held.push(response));
  const t = {
    source: { type: "http", url: `${web.url}/{id}` },
    key: "id",
    requests: { concurrency: 1, timeout: "1m" },
  };
  const server = await launchSidecar(makeConfig({ tables: { t }, steps: STEPS }), {
    flags: "--port 0 --grpc-port false --workers 2",
  });
  const hasty = Array.from({ length: 20 }, () => server.send(ENRICH, '{"k":0}', { "sidejoin-timeout": "20ms" }));
  expect(new Set((await Promise.all(hasty)).map(({ status }) => status))).toEqual(new Set([503]));
  const requests = Array.from({ length: 40 }, (_, k) => server.open(ENRICH).request.end(`{"k":${k + 1}}`));
  await expect.poll(async () => (await server.status()).pipelines.p.pending).toBe(40);
  for (const one of requests) one.destroy();
  await expect.poll(() => server.metric("requests_in_flight")).toBe(0);
  held[0].end('{"id":0}');
  await expect.poll(async () => (await server.status()).pipelines.p.pending).toBe(0);
  expect(web.requests).toHaveLength(1);
});

describe.each([1, 2])("with %i workers", (workers) => {
  const config = makeConfig({ tables: { t: inline([{ id: 1 }]) }, steps: STEPS });
  const post = (options) =>
    new Promise((resolve) => {
      const headers = { "content-type": "application/json", ...options.headers };
      request({ ...options, headers, path: ENRICH, method: "POST" }, (response) =>
        text(response).then(() => resolve(response.statusCode)),
      )
        .on("error", ({ code }) => resolve(code))
        .end('{"k":1}');
    });

  test("SIGTERM under load resets no keep-alive client", async () => {
    const server = await launchSidecar(config, { flags: `--port 0 --grpc-port false --workers ${workers}` });
    const agent = new Agent({ keepAlive: true });
    const outcomes = [];
    const clients = Array.from({ length: 32 }, async () => {
      for (let outcome; outcome !== "ECONNREFUSED"; outcomes.push(outcome))
        outcome = await post({ agent, host: "127.0.0.1", port: new URL(server.url).port });
    });
    await expect.poll(() => outcomes.length).toBeGreaterThan(1000);
    server.child.kill("SIGTERM");
    await Promise.all(clients);
    expect([new Set(outcomes), (await server.ended).code]).toEqual([new Set([200, 503, "ECONNREFUSED"]), 0]);
  });

  test("Unix sockets take the place of the ports, and outlive a crash but not a stop", async () => {
    const flags = `--workers ${workers}`;
    const crashed = await launchSidecar(
      { ...config, server: { socket: "http.sock", grpcSocket: "grpc.sock" } },
      { flags },
    );
    const { cwd } = crashed;
    expect(crashed.messages()[0]).toBe("Listening on unix:http.sock, and for gRPC on unix:grpc.sock.");
    expect(await launch("serve", { cwd }).ended).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("Cannot listen on http.sock: it is in use."),
    });
    crashed.child.kill("SIGKILL");
    await crashed.ended;
    const server = await launchSidecar(undefined, { cwd, flags });
    expect(await post({ socketPath: join(cwd, "http.sock"), headers: { host: "sidejoin" } })).toBe(200);
    expect(await connectGrpc(`unix:${join(cwd, "grpc.sock")}`).enrich(['{"k":1}'])).toEqual(['{"k":1,"t":{"id":1}}']);
    server.child.kill("SIGTERM");
    await once(server.child, "exit");
    expect([server.child.exitCode, existsSync(join(cwd, "http.sock")), existsSync(join(cwd, "grpc.sock"))]).toEqual([
      0,
      false,
      false,
    ]);
  });
});
