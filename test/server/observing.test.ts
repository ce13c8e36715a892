// Spans, request ids, the log of outages, and the alert rules.
import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Metadata } from "@grpc/grpc-js";
import { context, propagation, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { expect, onTestFinished, test } from "vitest";
import { METRICS } from "../../src/telemetry/metrics.js";
import { isToolMissing, TOOLS } from "../servers/tools.js";
import { load, makeConfig } from "../support/app.js";
import { launch } from "../support/command.js";
import { FakeSource } from "../support/fake-source.js";
import { fileWith, ROOT } from "../support/files.js";
import { readMetric } from "../support/served.js";
import { createClient, ENRICH, NDJSON, serve } from "../support/sidecar.js";

const [TRACE_ID, PARENT_ID] = ["0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"];
const TRACED = { traceparent: `00-${TRACE_ID}-${PARENT_ID}-01`, "x-request-id": "r-1" };

function registerSdk() {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  onTestFinished(() => void [trace, context, propagation].map((api) => api.disable()));
  return (count) =>
    expect
      .poll(() => exporter.getFinishedSpans())
      .toHaveLength(count)
      .then(() => exporter.getFinishedSpans());
}

async function serveLookups() {
  const source = new FakeSource([{ id: 1 }]);
  const tables = { t: { source: source.lookUp, key: "id", requests: { retries: 0 } } };
  return { ...(await serve({ tables, steps: [{ lookup: "t", by: "k" }] })), source };
}

test.each([
  ["POST /v1/pipelines/:name/enrich", (server) => server.send(ENRICH, '{"k":1}', TRACED)],
  ["GET /v1/tables/:name/rows", (server) => server.send("/v1/tables/t/rows?id=1", undefined, TRACED)],
  [
    "sidejoin.v1.EnrichService/Enrich",
    (server) => server.grpc().enrich(['{"k":1}'], Metadata.fromHttp2Headers(TRACED)),
  ],
])("%s is a span under the caller's, and its source request a span under that", async (name, send) => {
  const readSpans = registerSdk();
  await send(await serveLookups());
  const [lookup, request] = await readSpans(2);
  expect(request).toMatchObject({
    name,
    kind: SpanKind.SERVER,
    parentSpanContext: { traceId: TRACE_ID, spanId: PARENT_ID },
    attributes: { "sidejoin.request_id": "r-1" },
  });
  expect(lookup).toMatchObject({
    name: "lookup t",
    kind: SpanKind.CLIENT,
    parentSpanContext: { traceId: TRACE_ID, spanId: request.spanContext().spanId },
    attributes: { "sidejoin.table": "t", "sidejoin.keys": 1 },
  });
});

test("an outage is an error on both spans", async () => {
  const readSpans = registerSdk();
  const server = await serveLookups();
  server.source.error = new Error("down");
  await server.send(ENRICH, '{"k":1}');
  const status = { code: SpanStatusCode.ERROR, message: 'Table "t": its function failed: down' };
  expect(await readSpans(2)).toMatchObject([{ status }, { status }]);
});

test("in the library, a source request that two calls share is the first one's child, and links to the second", async () => {
  const readSpans = registerSdk();
  const activeSpans = [];
  const { pipeline } = await load({ source: () => activeSpans.push(trace.getActiveSpan()) && [], key: "id" });
  const callers = [1, 2].map(() => trace.getTracer("test").startSpan("caller"));
  await Promise.all(
    callers.map((span, k) => context.with(trace.setSpan(context.active(), span), () => pipeline.enrich({ k }))),
  );
  const [lookup, ...calls] = await readSpans(3);
  const idOf = (span) => span.spanContext().spanId;
  expect(calls.map((span) => [span.name, span.parentSpanContext.spanId])).toEqual(
    callers.map((span) => ["enrich p", idOf(span)]),
  );
  expect([lookup.parentSpanContext.spanId, lookup.links[0].context.spanId]).toEqual(calls.map(idOf));
  expect(activeSpans).toEqual([undefined]);
});

test("x-request-id is echoed on results, streams and errors, and logged with a failure", async () => {
  const server = await serveLookups();
  const headers = { "x-request-id": "r-2" };
  const { client } = server.grpc();
  const callGrpc = (k, event) =>
    once(
      client.Enrich({ events: [Buffer.from(`{"k":${k}}`)] }, Metadata.fromHttp2Headers(headers), () => {}),
      event,
    );
  const replies = [
    await server.send(ENRICH, '{"k":1}', headers),
    await server.send(ENRICH, "{}\n", { ...headers, ...NDJSON }),
    await server.send("/none", undefined, headers),
  ];
  server.source.error = new Error("down");
  replies.push(await server.send(ENRICH, '{"k":2}', headers));
  expect(replies.map((reply) => reply.headers["x-request-id"])).toEqual(Array(4).fill("r-2"));
  expect([
    (await callGrpc(1, "metadata"))[0].get("x-request-id"),
    (await callGrpc(2, "status"))[0].metadata.get("x-request-id"),
  ]).toEqual([["r-2"], ["r-2"]]);
  expect(server.logs.find(({ level }) => level === "error")).toMatchObject({ requestId: "r-2" });
});

test("each outage is logged as it starts and ends, and a recovery is noticed without any traffic", async () => {
  const server = await serveLookups();
  const listEdges = () => server.logs.flatMap(({ edge }) => edge ?? []);
  for (const count of [2, 4]) {
    server.source.error = new Error("down");
    await server.send(ENRICH, '{"k":1}');
    expect(await readMetric(server, 'table_up{table="t"}')).toBe(0);
    server.source.error = undefined;
    await expect.poll(listEdges).toHaveLength(count);
    expect(await readMetric(server, 'table_up{table="t"}')).toBe(1);
  }
  expect(listEdges()).toEqual(["outage", "recovery", "outage", "recovery"]);
});

test.each([1, 2])(
  "run --metrics serves the counters of %i threads, and does not keep the run alive",
  async (workers) => {
    const config = fileWith("c.json", JSON.stringify(makeConfig({})));
    const { child, seen, ended } = launch(`run -c ${config} --metrics 0 --workers ${workers}`);
    child.stdin.write("{}\n");
    await expect.poll(() => seen.stdout).toBe("{}\n");
    const client = createClient(/Metrics are at (.*)\/metrics/.exec(seen.stderr)[1]);
    await expect.poll(() => readMetric(client, 'events_total{pipeline="p",outcome="processed"}')).toBe(1);
    child.stdin.end();
    expect((await ended).code).toBe(0);
  },
);

const RULES = join(ROOT, "examples/sidecar/alerts.yaml");

test.skipIf(isToolMissing("promtool"))("promtool accepts the alert rules, and they fire when they should", () => {
  for (const args of [
    ["check", "rules", RULES],
    ["test", "rules", join(ROOT, "test/server/alerts-test.yaml")],
  ]) {
    const { status, stdout, stderr } = spawnSync(TOOLS.promtool, args, { encoding: "utf8" });
    expect(status, stdout + stderr).toBe(0);
  }
});

test("the alert rules use only metrics that exist", () => {
  const used = Array.from(readFileSync(RULES, "utf8").matchAll(/(?<!:)sidejoin_(\w+)/g), ([, name]) => name);
  expect(used.filter((name) => !METRICS.some((metric) => metric.name === name))).toEqual([]);
});
