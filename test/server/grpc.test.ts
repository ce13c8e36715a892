import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:http2";
import { connect as connectTcp } from "node:net";
import { promisify } from "node:util";
import { credentials } from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { isToolMissing, TOOLS } from "../servers/tools.js";
import { inline } from "../support/app.js";
import { makeCertificate } from "../support/certificate.js";
import { FakeSource } from "../support/fake-source.js";
import { connectGrpc, decodeResults, serve } from "../support/sidecar.js";

const STEPS = [{ lookup: "t", by: "k" }];
const messageOf = (...keys) => ({ events: keys.map((k) => Buffer.from(`{"k":${k}}`)) });

async function serveLookups(options) {
  const source = new FakeSource([{ id: 1 }, { id: 2 }]);
  const tables = { t: { source: source.lookUp, key: "id", requests: { retries: 0, timeout: "1m" } } };
  const server = await serve({ tables, steps: STEPS, ...options });
  const stats = async () => (await server.status()).pipelines.p;
  return { ...server, ...server.grpc(), source, stats };
}

test("a bad event is a reject in its place, and Lookup reports each key's status", async () => {
  const { enrich, call } = await serveLookups();
  expect((await enrich(['{"k":', "", ' {"k":1}\n'])).map(JSON.parse)).toMatchObject([
    { _error: { code: "invalid-json" }, _input: '{"k":' },
    { _error: { code: "invalid-json" }, _input: "" },
    { t: { id: 1 } },
  ]);
  const { rows, statuses } = await call("Lookup", {
    table: "t",
    keys: ['{"id":1}', '{"id":3}', "1"].map((key) => Buffer.from(key)),
  });
  expect([rows.map(String).slice(0, 2), statuses]).toEqual([
    ['{"id":1}', "null"],
    ["found", "missing", "failed"],
  ]);
});

test("an event of maxEventBytes passes, and each failure has its status code", async () => {
  const { enrich, call, source } = await serveLookups({ server: { maxBodyBytes: "5MB" } });
  const eventOf = (length) => `{"a":"${"x".repeat(length - 8)}"}`;
  expect((await enrich([eventOf(2 ** 22)]))[0]).toHaveLength(2 ** 22 + ',"t":null'.length);
  await expect(enrich([eventOf(6e6)])).rejects.toThrow("8 RESOURCE_EXHAUSTED");
  await expect(call("Enrich", { pipeline: "q" })).rejects.toThrow(
    '5 NOT_FOUND: There is no pipeline "q". Did you mean "p"?',
  );
  await expect(call("Lookup", { table: "" })).rejects.toThrow("5 NOT_FOUND");
  source.error = new Error("down");
  await expect(enrich(['{"k":1}'])).rejects.toThrow('14 UNAVAILABLE: Table "t"');
});

test("a call that is cancelled or past its deadline leaves the load to others, and if it was queued is dropped", async () => {
  const { client, enrich, source, stats, send } = await serveLookups({ capacity: 2, server: { maxRequests: 3 } });
  source.holdReplies();
  const first = client.Enrich(messageOf(1), () => {});
  const second = enrich(['{"k":1}']);
  await expect.poll(stats).toMatchObject({ in: 2 });
  await expect(enrich(['{"k":2}'], { deadline: Date.now() + 1000 })).rejects.toThrow("4 DEADLINE_EXCEEDED");
  first.cancel();
  await expect.poll(async () => (await send("/metrics")).body).toMatch(/^sidejoin_requests_in_flight 1$/m);
  await source.releaseReplies();
  expect(await second).toEqual(['{"k":1,"t":{"id":1}}']);
  await expect.poll(async () => (await send("/metrics")).body).toMatch(/^sidejoin_requests_in_flight 0$/m);
  expect([await stats(), source.requests]).toMatchObject([{ in: 2, pending: 0 }, [["1"]]]);
});

test("a stream answers in order, and after what came before an outage it ends with UNAVAILABLE", async () => {
  const { client, source, stats } = await serveLookups();
  const stream = client.EnrichStream();
  const seen = [];
  stream.on("data", (response) => seen.push(decodeResults(response).join()));
  source.holdReplies();
  for (const message of [{ pipeline: "p", ...messageOf(1) }, messageOf(null), messageOf()]) stream.write(message);
  await expect.poll(stats).toMatchObject({ processed: 1 });
  await source.releaseReplies();
  await expect.poll(() => seen).toEqual(['{"k":1,"t":{"id":1}}', '{"k":null,"t":null}', ""]);
  source.error = new Error("down");
  for (const k of [1, 2, 1]) stream.write(messageOf(k));
  expect((await once(stream, "error"))[0].code).toBe(14);
  await expect.poll(() => seen.slice(3)).toEqual(['{"k":1,"t":{"id":1}}']);
});

test("a stream whose client does not read is no longer read, and is then cut off", async () => {
  const tables = { t: inline([{ id: 1, filler: "x".repeat(50_000) }]) };
  const server = await serve({ tables, steps: STEPS, server: { stallTimeout: "1s" } });
  // The call is made by hand, since grpc-js's own client keeps reading even when it is paused.
  const session = connect(`http://${server.grpcAddress}`);
  onTestFinished(() => session.destroy());
  const headers = {
    ":method": "POST",
    ":path": "/sidejoin.v1.EnrichService/EnrichStream",
    "content-type": "application/grpc",
    te: "trailers",
  };
  const stream = session.request(headers).on("error", () => {});
  const message = Buffer.from(`\0\0\0\0\x66\x12\x64${'{"k":1}'.padEnd(100)}`, "latin1");
  for (let i = 0; i < 50_000; i++) stream.write(message);
  await expect
    .poll(async () => (await server.send("/metrics")).body)
    .toContain('route="EnrichStream",code="DEADLINE_EXCEEDED"} 1');
  expect((await server.status()).pipelines.p.in).toBeLessThan(1000);
  expect(stream.writableLength).toBeGreaterThan(0);
});

test("a stream's requests count against maxWaitingBytes", async () => {
  const { client, source, stats } = await serveLookups({ server: { maxWaitingBytes: 10 } });
  source.holdReplies();
  const first = client.EnrichStream().end(messageOf(1)).toArray();
  await expect.poll(stats).toMatchObject({ in: 1 });
  await expect(client.EnrichStream().end(messageOf(1)).toArray()).rejects.toThrow("8 RESOURCE_EXHAUSTED");
  await source.releaseReplies();
  expect(await first).toHaveLength(1);
});

test.each([false, true])(
  "a connection that never speaks is closed, and an idle stream is not (TLS: %s)",
  async (isSecure) => {
    const tls = isSecure ? makeCertificate() : undefined;
    const { grpcAddress } = await serveLookups({ server: { stallTimeout: "1s", tls } });
    const port = grpcAddress.split(":")[1];
    const { client } = connectGrpc(`localhost:${port}`, tls && credentials.createSsl(readFileSync(tls.cert)));
    const stream = client.EnrichStream();
    stream.write(messageOf(1));
    await once(stream, "data");
    await once(connectTcp(port, "127.0.0.1").resume(), "close");
    stream.end(messageOf(2));
    expect(decodeResults((await once(stream, "data"))[0])).toEqual(['{"k":2,"t":{"id":2}}']);
  },
);

test("a stream that is cancelled gives up its place", async () => {
  const { client, enrich, stats } = await serveLookups({ server: { maxRequests: 1 } });
  const stream = client.EnrichStream().on("error", () => {});
  stream.write(messageOf(1));
  await expect.poll(stats).toMatchObject({ processed: 1 });
  stream.cancel();
  await expect.poll(() => enrich(["{}"])).toEqual(['{"t":null}']);
});

test.skipIf(isToolMissing("grpcurl"))("grpcurl works through reflection", async () => {
  const { grpcAddress } = await serveLookups({ server: { token: "s3cret" } });
  const grpcurl = async (flags, ...words) =>
    (
      await promisify(execFile)(TOOLS.grpcurl, [
        "-plaintext",
        "-H",
        "authorization: Bearer s3cret",
        ...flags,
        grpcAddress,
        ...words,
      ])
    ).stdout;
  expect(await grpcurl([], "list")).toBe("grpc.health.v1.Health\nsidejoin.v1.EnrichService\n");
  expect(await grpcurl([], "grpc.health.v1.Health/Check")).toContain("SERVING");
  for (const method of ["Enrich", "EnrichStream"]) {
    const { results } = JSON.parse(
      await grpcurl(["-d", `{"events":["${btoa('{"k":1}')}"]}`], `sidejoin.v1.EnrichService/${method}`),
    );
    expect(results.map(atob)).toEqual(['{"k":1,"t":{"id":1}}']);
  }
});
