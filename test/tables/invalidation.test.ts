import { execFileSync } from "node:child_process";
import { appendFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { describe, expect, onTestFinished, test } from "vitest";
import { isMissing, startServer } from "../servers/index.js";
import { start } from "../support/app.js";
import { FakeLog } from "../support/changes.js";
import { FakeSource } from "../support/fake-source.js";
import { fileWith, folderWith } from "../support/files.js";

async function open(source, invalidate, table) {
  const t = { source, key: "id", cache: { invalidate }, requests: { retries: 0 }, ...table };
  const app = await start({
    tables: { t },
    steps: [{ lookup: "t", by: "k", fields: ["v"], status: "s", onError: "pass" }],
  });
  const ask = (k) => app.pipeline.enrich({ k }).then(({ v, s }) => (s === "found" ? v : s));
  /** Repeats a lookup until the key is answered from the cache. */
  const cache = (k) =>
    expect
      .poll(async () => {
        const before = app.tableStats().cacheHits;
        await ask(k);
        return app.tableStats().cacheHits - before;
      })
      .toBe(1);
  return { ...app, ask, cache };
}

describe("a cache that follows a change log", () => {
  async function primed(invalidate, table) {
    const source = new FakeSource([1, 2, 3].map((id) => ({ id, v: "old" })));
    const app = await open(source.lookUp, invalidate, table);
    for (const k of [1, 2, 3]) await app.cache(k);
    source.rows = [1, 2, 3].map((id) => ({ id, v: "new" }));
    return { ...app, source, all: () => Promise.all([1, 2, 3].map(app.ask)) };
  }

  test("drops exactly the keys that it names, the old key of a move too", async () => {
    const input = new FakeLog();
    const { all } = await primed({ input, changeFormat: "maxwell" }, { types: { v: "string" } });
    await input.add({ type: "update", data: { id: 1 }, old: { id: 3 } });
    expect(await all()).toEqual(["new", "old", "new"]);
  });

  test("drops every key for a change whose key cannot be read", async () => {
    const input = new FakeLog();
    const { all, warnings } = await primed({ input });
    await input.add("{");
    expect([await all(), warnings]).toEqual([
      ["new", "new", "new"],
      ['Table "t": change 1: Not valid JSON: it ends too soon. So every cached row is dropped.'],
    ]);
  });

  test("does not keep what a load had read before the change", async () => {
    const input = new FakeLog();
    const { source, ask } = await primed({ input });
    source.holdReplies().rows = [{ id: 4, v: "old" }];
    const first = ask(4);
    await expect.poll(() => source.heldCount).toBe(1);
    source.rows = [{ id: 4, v: "new" }];
    await input.add({ id: 4 });
    await source.releaseReplies();
    expect([await first, await ask(4)]).toEqual(["old", "new"]);
  });

  test("counts every row as expired while the log is down, so that it serves only as stale", async () => {
    const input = new FakeLog();
    const { source, ask, warnings, tableStats } = await primed({ input }, { staleIfError: "1h" });
    await input.fail(new Error("gone"));
    expect([await ask(1), tableStats().feed]).toEqual(["new", "down"]);
    source.rows = [{ id: 1, v: "newer" }];
    expect(await ask(1)).toBe("newer");
    source.error = new Error("down");
    expect(await ask(2)).toBe("stale");
    expect(warnings).toEqual([
      'Table "t": its iterable is not sending invalidations: gone. Meanwhile every cached row counts as expired.',
    ]);
  });

  test("takes pushes", async () => {
    const { app, all } = await primed({ input: { type: "push" } });
    await app.push("t", { id: 2 });
    expect(await all()).toEqual(["old", "new", "old"]);
  });

  test("follows a file as it grows, and trusts nothing from before it was replaced", async () => {
    const path = fileWith("log.ndjson", '{"id":3}\n');
    const { all, cache } = await primed({ input: { type: "file", path } });
    appendFileSync(path, '{"id":1}\n{"id"');
    await expect.poll(all).toEqual(["new", "old", "old"]);
    appendFileSync(path, ":2}\n");
    await expect.poll(all).toEqual(["new", "new", "old"]);
    renameSync(fileWith("log.ndjson", ""), path);
    await expect.poll(all).toEqual(["new", "new", "new"]);
    await cache(1);
  });

  test.each(['{"id":2}\n', '{"id":2}\n{"id":2}\n'])(
    "trusts nothing from before a file was written over with %j",
    async (text) => {
      const path = fileWith("log.ndjson", '{"id":3}\n');
      const { all } = await primed({ input: { type: "file", path } });
      writeFileSync(path, text, { flag: "r+" });
      await expect.poll(all).toEqual(["new", "new", "new"]);
    },
  );

  test("follows a named pipe from one writer to the next", async () => {
    const path = join(folderWith(), "log");
    execFileSync("mkfifo", [path]);
    const { all } = await primed({ input: { type: "file", path } });
    for (const id of [1, 2]) appendFileSync(path, `{"id":${id}}\n`);
    await expect.poll(all).toEqual(["new", "new", "old"]);
  });
});

const TOPOLOGIES = {
  redis: ({ url, port }) => ({ where: { url }, ports: [port] }),
  "redis-cluster": ({ nodes }) => ({ where: { cluster: nodes }, ports: nodes.map((node) => node.split(":")[1]) }),
  "redis-sentinel": ({ url, masterPort }) => ({
    where: { sentinel: { name: "main", nodes: url } },
    ports: [masterPort],
  }),
};

describe.skipIf(isMissing("redis"))("invalidate: source", () => {
  async function tracked(kind) {
    const server = await startServer(kind);
    onTestFinished(server.stop);
    const { where, ports } = TOPOLOGIES[kind](server);
    const masters = ports.map((port) => new Redis(Number(port), "127.0.0.1").on("error", () => {}));
    onTestFinished(() => void masters.map((master) => master.disconnect()));
    // In a cluster, only the master that owns the key accepts the write.
    const set = (id, v) => Promise.any(masters.map((master) => master.set(`p:${id}`, JSON.stringify({ v }))));
    return { ...(await open({ type: "redis", keyTemplate: "p:{id}", ...where }, "source")), server, masters, set };
  }

  test.each(Object.keys(TOPOLOGIES))(
    "on %s, a write shows, also after the connection is cut and has returned",
    async (kind) => {
      const { ask, cache, set, masters, warnings } = await tracked(kind);
      const keys = ["a", "b", "c,d", "e"];
      for (const v of ["first", "second"]) {
        for (const k of [...keys, "other"]) await cache(k);
        await Promise.all(keys.map((k) => set(k, v)));
        await expect.poll(() => Promise.all(keys.map(ask))).toEqual(keys.map(() => v));
        // No invalidation is delivered for this write.
        await Promise.any(
          masters.map((master) => master.multi().client("KILL", "TYPE", "pubsub").set("p:b", '{"v":"unseen"}').exec()),
        );
        await expect.poll(() => ask("b")).toBe("unseen");
      }
      await cache("a");
      await Promise.all(masters.map((master) => master.flushall()));
      await expect.poll(() => ask("a")).toBe("missing");
      expect(warnings[0]).toMatch(
        /is not sending invalidations: the connection was lost\. Meanwhile every cached row counts as expired\.$/,
      );
    },
  );

  test("a connection that has gone silent is noticed", async () => {
    const { server, tableStats, cache } = await tracked("redis");
    await server.freeze();
    await expect.poll(() => tableStats().lastError).toMatch(/is not sending invalidations: it does not answer\.$/);
    await server.thaw();
    await cache("a");
  });
});
