import { Readable } from "node:stream";
import { Redis } from "ioredis";
import { expect, onTestFinished, test } from "vitest";
import { parseEndpoint } from "../../src/io/net/endpoint.js";
import { RedisConnection } from "../../src/sources/redis/connection.js";
import { scanNames } from "../../src/sources/redis/scan.js";
import { isMissing, startServer } from "../servers/index.js";
import { findRows, load, start } from "../support/app.js";
import { makeCertificate } from "../support/certificate.js";
import { describeStore, importText } from "./contract.js";

const templateOf = (table, key) => `${table}[*]:${key.map((column) => `{${column}}`).join(":")}`;

for (const format of ["json", "hash"]) {
  const sourceOf = (where) => (server, table, key) => ({
    type: "redis",
    ...where(server),
    keyTemplate: templateOf(table, key),
    format,
  });
  describeStore(`Redis, as ${format}`, {
    server: "redis",
    hasPassword: true,
    sourceOf: sourceOf(({ url }) => ({ url })),
  });
  describeStore(`Redis Cluster, as ${format}`, {
    server: "redis-cluster",
    takesNoPassword: true,
    sourceOf: sourceOf(({ nodes }) => ({ cluster: nodes })),
  });
}

const sentinelOf = ({ url }) => ({ type: "redis", sentinel: { name: "main", nodes: url } });

describeStore("Redis Sentinel", {
  server: "redis-sentinel",
  takesNoPassword: true,
  sourceOf: (server, table, key) => ({ ...sentinelOf(server), keyTemplate: templateOf(table, key) }),
});

test.skipIf(isMissing("redis-sentinel"))("lookups follow a failover", async () => {
  const server = await startServer("redis-sentinel");
  onTestFinished(server.stop);
  const master = new Redis(server.masterPort, "127.0.0.1");
  await master.set("1", "{}");
  await expect.poll(() => master.wait(1, 100)).toBe(1);
  master.disconnect();
  const tables = { t: { source: { ...sentinelOf(server), keyTemplate: "{id}" }, key: "id", cache: false } };
  const { pipeline } = await start({ tables, steps: [{ lookup: "t", by: "k", status: "status", onError: "pass" }] });
  const seen = [];
  const read = async () => seen[seen.push((await pipeline.enrich({ k: 1 })).status) - 1];
  await read();
  await server.processes[0].kill();
  await expect.poll(read, { timeout: 60_000, interval: 200 }).toBe("found");
  expect(new Set(seen)).toEqual(new Set(["found", "failed"]));
});

test.skipIf(isMissing("redis-cluster"))(
  "a cluster is not preloaded from one node, nor while a slot is migrating",
  async () => {
    const server = await startServer("redis-cluster");
    onTestFinished(server.stop);
    const preload = (where) =>
      load({ source: { type: "redis", keyTemplate: "{id}", ...where }, key: "id", mode: "preload" });
    await expect(preload({ url: `redis://${server.nodes[0]}` })).rejects.toThrow(
      'only some of the keys. Give it as "cluster".',
    );

    const [first, second] = server.nodes.map((node) => new Redis(`redis://${node}`, { lazyConnect: true }));
    onTestFinished(() => [first, second].map((client) => client.disconnect()));
    await first.set("{b}1", "{}");
    expect((await preload({ url: `redis://${server.nodes[0]}`, keyTemplate: "{{b}}{id}" })).tableStats().rows).toBe(1);

    const endpoints = server.nodes.map((node) => parseEndpoint(`redis://${node}`, {}, {}));
    const connection = new RedisConnection({ kind: "cluster", endpoints });
    onTestFinished(() => connection.close());
    const scan = scanNames(connection, { prefix: "", suffix: "" }, new AbortController().signal);
    await scan.next();
    await first.cluster("SETSLOT", 0, "MIGRATING", await second.cluster("MYID"));
    await expect(Readable.from(scan).toArray()).rejects.toThrow("slots were moved while it was read");
    expect((await preload({ cluster: server.nodes })).tableStats().rows).toBe(1);
  },
);

test.skipIf(isMissing("twemproxy")).each(["json", "hash"])(
  "rows are written, deleted and looked up through Twemproxy, as %s",
  async (format) => {
    const server = await startServer("twemproxy");
    onTestFinished(server.stop);
    const t = { source: { type: "redis", url: server.url, keyTemplate: "t:{id}", format }, key: "id" };
    expect(await importText(t, "rows.csv", "id,_op\na,\nb,\nb,delete\n")).toMatchObject({ code: 0 });
    expect(await findRows(t, "a", "b", "c")).toEqual(['{"id":"a"}', "null", "null"]);
  },
);

test.skipIf(isMissing("redis-cluster"))(
  "a cluster is reached over TLS with a certificate for a host name, and no other",
  async () => {
    const certificate = makeCertificate("DNS:localhost");
    const server = await startServer("redis-cluster", { tls: certificate });
    onTestFinished(server.stop);
    const tableAt = (host) => ({
      source: {
        type: "redis",
        cluster: `${host}:${server.securePorts[0]}`,
        keyTemplate: "{id}",
        tls: { ca: certificate.cert },
      },
      key: "id",
    });
    expect(await importText(tableAt("localhost"), "rows.csv", "id\na\nb\nc\n")).toMatchObject({ code: 0 });
    expect(await findRows(tableAt("localhost"), "a", "b", "c")).toEqual(["a", "b", "c"].map((id) => `{"id":"${id}"}`));
    await expect(findRows(tableAt("127.0.0.1"), "a")).rejects.toThrow(/Redis Cluster at .* failed/);
  },
);
