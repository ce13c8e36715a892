import { join } from "node:path";
import { Redis } from "ioredis";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { isMissing, startServer } from "../servers/index.js";
import { freePort } from "../servers/process.js";
import { enrich, inline, makeConfig, start } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { sidejoin } from "../support/command.js";
import { FakeSource } from "../support/fake-source.js";
import { folderWith, ndjson, splitLines } from "../support/files.js";
import { serve } from "../support/web.js";

const steps = [{ lookup: "t", by: "k", status: "s", onError: "pass" }];
const tableOver = (source, options) => ({ source: source.lookUp, key: "id", requests: { retries: 0 }, ...options });

test("only the keys that a tier lacks reach the next, and the last tier's miss is final", async () => {
  const [first, second] = [new FakeSource([{ id: 1, v: "a" }]), new FakeSource([{ id: 1 }, { id: 2, v: "b" }])];
  const tables = {
    t: tableOver(first, { onMiss: "u" }),
    u: tableOver(second, { onMiss: "v" }),
    v: inline([{ id: 3 }]),
  };
  const { lines } = await enrich({ tables, steps }, '{"k":1}', '{"k":2}', '{"k":3}', '{"k":4}', "{}");
  expect(lines).toEqual([
    '{"k":1,"t":{"id":1,"v":"a"},"s":"found"}',
    '{"k":2,"t":{"id":2,"v":"b"},"s":"found"}',
    '{"k":3,"t":{"id":3},"s":"found"}',
    '{"k":4,"t":null,"s":"missing"}',
    '{"t":null,"s":"missing"}',
  ]);
  expect(new Set(second.requests.flat())).toEqual(new Set(["2", "3", "4"]));
});

test("the next tier answers while the first is down, and a stale row serves only if both are", async () => {
  const clock = new ManualClock();
  const [first, second] = [new FakeSource([{ id: 1, v: "old" }]), new FakeSource([{ id: 1, v: "new" }])];
  const t = tableOver(first, { onMiss: "u", staleIfError: "1h", cache: { expireAfterWrite: "1s" } });
  const { pipeline } = await start({ tables: { t, u: tableOver(second, { cache: false }) }, steps, clock });
  const look = async (k) => (({ t, s }) => [t?.v, s])(await pipeline.enrich({ k }));
  expect(await look(1)).toEqual(["old", "found"]);
  await clock.advance("2s");
  first.error = new Error("down");
  expect([await look(1), await look(2)]).toEqual([
    ["new", "found"],
    [undefined, "missing"],
  ]);
  second.error = new Error("down too");
  expect([await look(1), await look(2)]).toEqual([
    ["old", "stale"],
    [undefined, "failed"],
  ]);
});

test("a miss is not final while the next tier is down, unless a fallback has the row", async () => {
  const second = Object.assign(new FakeSource(), { error: new Error("down") });
  const tables = {
    t: inline([{ id: 1 }], { onMiss: "u" }),
    u: tableOver(second, { fallback: "v" }),
    v: inline([{ id: 2 }]),
  };
  const { pipeline } = await start({ tables, steps });
  expect((await pipeline.enrichAll([{ k: 1 }, { k: 2 }, { k: 3 }])).map(({ s }) => s)).toEqual([
    "found",
    "fallback",
    "failed",
  ]);
});

test("the next tier's rows take the first's types and columns, and one that does not fit is rejected", async () => {
  const t = inline([{ id: 0, n: 0 }], { onMiss: "u", columns: ["n"], types: { n: "integer" } });
  const u = inline([
    { id: 1, n: "7", more: true },
    { id: 2, n: "x" },
  ]);
  const { lines, rejects } = await enrich(
    { tables: { t, u }, steps: [{ lookup: "t", by: "k" }] },
    '{"k":1}',
    '{"k":2}',
  );
  expect(lines).toEqual(['{"k":1,"t":{"id":1,"n":7}}']);
  expect(rejects[0]._error.message).toBe('Table "t": its row in "u" does not fit the types of this table.');
});

const redisAt = (url, onMiss, source) => ({
  source: { type: "redis", url, keyTemplate: "p:{id}", ...source },
  key: "id",
  onMiss,
});
const WRITE_BACK = { table: "u", writeBack: true, expireAfterWrite: "1h" };
const lookedUp = tableOver(new FakeSource());

test.each([
  [{ t: inline([], { onMiss: "t" }) }, "onMiss leads back to this table"],
  [{ t: inline([], { onMiss: "u" }), u: inline([], { fallback: "t" }) }, "onMiss leads back to this table"],
  [{ t: inline([], { onMiss: "u" }), u: inline([], { key: "sku" }) }, 'names "u", which has another key'],
  [{ t: inline([], { onMiss: WRITE_BACK }), u: lookedUp }, "needs a table that reads Redis in lookup mode"],
  [{ t: redisAt("redis://x", { table: "u", writeBack: true }), u: lookedUp }, "needs expireAfterWrite"],
  [{ t: redisAt("redis://x", WRITE_BACK), u: inline([]) }, "the next table must be in lookup mode"],
])("a tier that cannot work is refused: %#", async (tables, message) => {
  await expect(start({ tables, steps })).rejects.toThrow(message);
});

test("a first tier that is down does not stop the start, and gets no write-backs", async () => {
  const t = { ...redisAt(`redis://127.0.0.1:${await freePort()}`, WRITE_BACK), requests: { retries: 0 } };
  const tables = { t, u: tableOver(new FakeSource([{ id: 1 }])) };
  const { pipeline, tableStats } = await start({ tables, steps: [{ lookup: "t", by: "k" }] });
  expect(await pipeline.enrich({ k: 1 })).toEqual({ k: 1, t: { id: 1 } });
  expect(tableStats()).toMatchObject({ state: "down", writeBacks: 0, failedWriteBacks: 0 });
});

describe.skipIf(isMissing("redis"))("writing back to a real Redis", () => {
  let server;
  let client;
  beforeAll(async () => {
    server = await startServer("redis");
    client = new Redis(server.url);
  });
  beforeEach(() => client.flushall());
  afterAll(() => client.quit().finally(server.stop));

  test.each([
    ["1", {}],
    ["2", {}],
    ["2", { concurrency: 1 }],
  ])("run --workers %s with requests %j leaves exact, expiring rows before it exits", async (workers, requests) => {
    const rowOf = (id) => `{"id":${id},"big":9007199254740993,"price":12.50,"name":"é"}`;
    const { url: origin } = await serve((request, response) => response.end(rowOf(request.url.slice(1))));
    const u = { source: { type: "http", url: `${origin}/{id}` }, key: "id", requests };
    const config = makeConfig({ tables: { t: { ...redisAt(server.url, WRITE_BACK), requests }, u }, steps });
    const events = Array.from({ length: 60_000 }, (_, i) => ({ k: Math.floor(i / 300) }));
    const cwd = folderWith({ "sidejoin.json": JSON.stringify(config), "in.ndjson": ndjson(events) });
    const run = () => sidejoin(`run -q -i in.ndjson --workers ${workers}`, { cwd });
    const cold = await run();
    expect([cold.stderr, splitLines(cold.stdout)[0]]).toEqual(["", `{"k":0,"t":${rowOf(0)},"s":"found"}`]);
    expect([await client.dbsize(), await client.get("p:199")]).toEqual([200, rowOf(199)]);
    expect(await client.ttl("p:199")).toBeGreaterThan(3500);
    expect((await run()).stdout === cold.stdout).toBe(true);
  });

  test.each(["json", "hash"])(
    "as %s it replaces no value, and writes no row that came from a cache",
    async (format) => {
      const second = new FakeSource([
        { id: 1, v: "db" },
        { id: 2, v: "db" },
      ]).holdReplies();
      const tables = { t: redisAt(server.url, WRITE_BACK, { format }), u: tableOver(second) };
      const { app, pipeline, tableStats } = await start({ tables, steps });
      const read = (key) =>
        format === "hash" ? client.hget(key, "v") : client.get(key).then((json) => JSON.parse(json).v);
      const results = pipeline.enrichAll([{ k: 1 }, { k: 2 }]);
      await expect.poll(() => second.heldCount).toBe(1);
      await (format === "hash" ? client.hset("p:1", "v", "app") : client.set("p:1", '{"v":"app"}'));
      await second.releaseReplies();
      await results;
      await expect.poll(() => tableStats().writeBacks).toBe(2);
      expect([await read("p:1"), await client.ttl("p:1"), await read("p:2")]).toEqual(["app", -1, "db"]);
      expect(await client.ttl("p:2")).toBeGreaterThan(3500);

      await client.del("p:2");
      expect((await pipeline.enrich({ k: 2 })).t.v).toBe("db");
      await app.close();
      expect(await client.exists("p:2")).toBe(0);
    },
  );

  test("a failed write is counted, and fails no lookup", async () => {
    await client.call("ACL", "SETUSER", "reader", "on", ">pw", "~*", "+@all", "-@write");
    const t = redisAt(server.url, WRITE_BACK, { username: "reader", password: "pw" });
    const { pipeline, tableStats, warnings } = await start({
      tables: { t, u: tableOver(new FakeSource([{ id: 1 }])) },
      steps,
    });
    expect((await pipeline.enrich({ k: 1 })).s).toBe("found");
    await expect.poll(() => tableStats()).toMatchObject({ state: "ok", failedWriteBacks: 1 });
    expect(warnings).toEqual([expect.stringContaining("a write-back has failed: NOPERM")]);
  });

  test.each(["json", "hash", "string"])("import --ttl gives keys a lifetime, as %s", async (format) => {
    const config = JSON.stringify({ tables: { t: redisAt(server.url, undefined, { format }) } });
    const cwd = folderWith({ "sidejoin.json": config, "rows.csv": "id,value\n1,a\n" });
    expect(await sidejoin(["import", "t", join(cwd, "rows.csv"), "-q", "--ttl", "2m"], { cwd })).toMatchObject({
      code: 0,
    });
    expect(await client.ttl("p:1")).toBeGreaterThan(100);
  });
});
