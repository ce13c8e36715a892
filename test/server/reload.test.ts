import { execFileSync } from "node:child_process";
import { once } from "node:events";
import {
  createWriteStream,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { isMissing, startServer } from "../servers/index.js";
import { inline, makeConfig, tableAt } from "../support/app.js";
import { FakeSource } from "../support/fake-source.js";
import { folderWith, splitLines } from "../support/files.js";
import { launchSidecar, readMetric } from "../support/served.js";
import { decodeResults, ENRICH, NDJSON, serve } from "../support/sidecar.js";
import { serve as serveWeb } from "../support/web.js";

const LOOKUP = [{ lookup: "t", by: "k", fields: ["v"] }];
const versioned = (v, more) => ({ tables: { t: inline([{ id: 1, v }]) }, steps: LOOKUP, ...more });
const SECRET = `\${file:secret}`;

test("an unchanged table keeps its cache and its pushed rows, and the counters go on", async () => {
  const source = new FakeSource([{ id: 1, v: "a" }]);
  const kept = { t: { source: source.lookUp, key: "id" }, pushed: { source: { type: "push" }, key: "id" } };
  const server = await serve({ tables: { ...kept, changed: inline([]), gone: inline([]) }, steps: LOOKUP });
  await server.send(ENRICH, '{"k":1}');
  await server.send("/v1/tables/pushed/changes", '{"id":1}');
  const reply = await server.reloadWith({
    tables: { ...kept, changed: inline([{ id: 1 }]) },
    steps: [...LOOKUP, { lookup: "pushed", by: "k" }],
  });
  expect(JSON.parse(reply.body).tables).toEqual({
    kept: ["t", "pushed"],
    reconnected: [],
    opened: ["changed"],
    closed: ["gone"],
  });
  expect((await server.send(ENRICH, '{"k":1}')).body).toBe('{"k":1,"v":"a","pushed":{"id":1}}');
  expect((await server.send("/v1/tables/gone/rows?id=1")).status).toBe(404);
  expect([source.requests, (await server.status()).pipelines.p.processed]).toEqual([[["1"]], 2]);
});

test("a request in flight and an NDJSON stream finish on the old config, and a gRPC stream moves to the new one", async () => {
  const source = new FakeSource([{ id: 1, v: "old" }]).holdReplies();
  const server = await serve({ tables: { t: { source: source.lookUp, key: "id" } }, steps: LOOKUP });
  const [slow, lines, stream] = [
    server.send(ENRICH, '{"k":1}'),
    server.open(ENRICH, NDJSON),
    server.grpc().client.EnrichStream(),
  ];
  const ask = () =>
    stream.write({ events: [Buffer.from('{"k":1}')] }) && once(stream, "data").then(([one]) => decodeResults(one)[0]);
  const early = ask();
  lines.request.write('{"k":1}\n');
  await expect.poll(async () => (await server.status()).pipelines.p.pending).toBe(3);
  expect((await server.reloadWith(versioned("new"))).status).toBe(200);
  await source.releaseReplies();
  lines.request.end('{"k":1}\n');
  const answers = [(await slow).body, ...splitLines(await text(await lines.reply)), await early, await ask()];
  expect(answers.map((line) => JSON.parse(line).v)).toEqual(["old", "old", "old", "old", "new"]);
  await once(stream.end().resume(), "end");
});

test("limits change for the tables that are kept", async () => {
  const server = await serve(versioned("a", { limits: { maxKeyBytes: 2 } }));
  expect((await server.send(ENRICH, '{"k":"abc"}')).status).toBe(422);
  await server.reloadWith(versioned("a", { limits: { memory: "64MB" } }));
  expect([(await server.send(ENRICH, '{"k":"abc"}')).status, await readMetric(server, "memory_limit_bytes")]).toEqual([
    200,
    2 ** 26,
  ]);
});

test("a change to a push table is refused, since it would lose the rows", async () => {
  const t = { source: { type: "push" }, key: "id" };
  const server = await serve({ tables: { t } });
  expect((await server.reloadWith({ tables: { t: { ...t, ttl: "1h" } } })).error.message).toContain(
    'Table "t" holds pushed rows that are nowhere else, so a change to its options needs a restart.',
  );
});

test("with persist, a cache whose options have changed starts from the old one's keys", async () => {
  const source = new FakeSource([{ id: 1, v: "a" }]);
  const state = { path: folderWith() };
  const specOf = (maximumSize) => ({
    tables: { t: { source: source.lookUp, key: "id", cache: { persist: true, maximumSize } } },
    steps: LOOKUP,
    state,
  });
  const server = await serve(specOf(10));
  await server.send(ENRICH, '{"k":1}');
  await server.reloadWith(specOf(20));
  await server.send(ENRICH, '{"k":1}');
  expect((await server.status()).tables.t).toMatchObject({ cacheHits: 1, cacheMisses: 0 });
});

test("a table writes its snapshot only once its reload has been applied", async () => {
  const folder = folderWith({ "a.csv": "id,v\n1,old-row\n", "b.csv": "id,v\n1,new-row\n" });
  const specOf = (file, more) => ({
    tables: { t: tableAt(join(folder, file)), ...more },
    steps: LOOKUP,
    state: { path: folder },
  });
  const readSnapshot = () => readFileSync(join(folder, "snapshots/t.snapshot"), "latin1");
  const server = await serve(specOf("a.csv"));
  const { url } = await serveWeb((_, response) => setTimeout(() => response.writeHead(404).end(), 200));
  expect((await server.reloadWith(specOf("b.csv", { slow: tableAt(`${url}/a.csv`) }))).status).toBe(422);
  expect(readSnapshot()).toContain("old-row");
  await server.reloadWith(specOf("b.csv"));
  await expect.poll(readSnapshot).toContain("new-row");
});

describe.each([1, 2])("with %i workers", (workers) => {
  const flags = `--port 0 --grpc-port 0 --workers ${workers}`;
  const askMany = async (server, field = "v") => [
    ...new Set(await Promise.all(Array.from({ length: 20 }, async () => (await server.enrich({ k: 1 }))[field]))),
  ];

  test("a bad config is refused whole, logged and counted, and the old one serves on", async () => {
    const server = await launchSidecar(makeConfig(versioned("old")), { flags });
    const good = makeConfig(versioned("new"));
    const bad = [
      ["{", "sidejoin.json:1: This is not valid YAML or JSON."],
      ["", "The config must be"],
      [{ ...good, tables: { ...good.tables, u: tableAt("none.csv") } }, "none.csv"],
      [makeConfig(versioned("new", { steps: [{ map: "none.js" }] })), "steps[0].map cannot be loaded"],
      [
        makeConfig(
          versioned("new", { input: { type: "file", path: "none.ndjson" }, output: { type: "file", path: "out" } }),
        ),
        "none.ndjson",
      ],
      [
        { ...good, server: { maxRequests: 5 } },
        "sidejoin.json:1: server.maxRequests has changed, which needs a restart.",
      ],
      [{ ...good, state: { path: "state" } }, "state has changed, which needs a restart."],
    ];
    for (const [config, problem] of bad) {
      const { status, error } = await server.reload(config);
      expect([status, error.code, error.message]).toEqual([422, "invalid-config", expect.stringContaining(problem)]);
      await expect.poll(server.messages).toContain(error.message);
      expect(await askMany(server)).toEqual(["old"]);
    }
    expect([
      await server.metric('config_reloads_total{outcome="refused"}'),
      await server.metric("config_last_reload_successful"),
    ]).toEqual([bad.length, 0]);
    await server.reload(good);
    expect([await askMany(server), await server.metric("config_last_reload_successful")]).toEqual([["new"], 1]);
  });

  test.each([
    ["map.mjs", "let calls = 0; export default"],
    ["map.cjs", "let calls = 0; module.exports ="],
  ])("SIGHUP loads %s again, but only if it has changed", async (map, start) => {
    const textOf = (v) => `${start} (event) => ({ v: ${v}, calls: ++calls });`;
    const server = await launchSidecar(makeConfig({ steps: [{ map }] }), { flags, files: { [map]: textOf(1) } });
    const hangUp = async (count) => {
      server.child.kill("SIGHUP");
      await expect.poll(() => server.metric('config_reloads_total{outcome="applied"}')).toBe(count);
    };
    const before = await askMany(server, "calls");
    await hangUp(1);
    expect(Math.max(...(await askMany(server, "calls")))).toBeGreaterThan(Math.max(...before));
    server.write(map, textOf(2));
    await hangUp(2);
    expect(await askMany(server)).toEqual([2]);
  });

  test("--watch sees Kubernetes swap a ConfigMap's symbolic link, for the config, a module and a secret", async () => {
    const cwd = folderWith();
    let swaps = 0;
    const publish = ({ config, module, secret }) => {
      const folder = `..${++swaps}`;
      mkdirSync(join(cwd, folder));
      const steps = [{ set: { config: String(config), secret: SECRET } }, { map: "map.mjs" }];
      const files = {
        "sidejoin.json": JSON.stringify(makeConfig({ steps })),
        "map.mjs": `export default (e) => ({ v: [e.config, ${module}, e.secret].join() });`,
        secret: `${secret}\n`,
      };
      for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, folder, name), content);
      symlinkSync(folder, join(cwd, "..data_tmp"));
      renameSync(join(cwd, "..data_tmp"), join(cwd, "..data"));
      if (swaps === 1) for (const name of Object.keys(files)) symlinkSync(`..data/${name}`, join(cwd, name));
      else rmSync(join(cwd, `..${swaps - 1}`), { recursive: true });
    };
    const versions = { config: 1, module: 1, secret: 1 };
    publish(versions);
    const server = await launchSidecar(undefined, { cwd, flags: `${flags} --watch` });
    for (const changed of Object.keys(versions)) {
      versions[changed]++;
      publish(versions);
      await expect.poll(() => askMany(server), { interval: 100 }).toEqual([Object.values(versions).join()]);
    }
    expect(await server.metric('config_reloads_total{outcome="applied"}')).toBe(3);
  });

  describe.skipIf(isMissing("redis"))("and a real Redis", () => {
    async function startRedis() {
      const redis = await startServer("redis", { password: "first-password" });
      onTestFinished(() => redis.stop());
      const cli = (password, ...args) =>
        execFileSync("redis-cli", ["-p", redis.port, "--no-auth-warning", "-a", password, ...args], {
          encoding: "utf8",
        });
      for (const id of [1, 2]) cli("first-password", "set", `row:${id}`, `{"id":${id},"v":"a"}`);
      const source = { type: "redis", url: redis.url, keyTemplate: "row:{id}", format: "json", password: SECRET };
      return { cli, source, files: { secret: "first-password\n" } };
    }

    test("a new password keeps the rows and the cache, and a wrong one is refused", async () => {
      const { cli, source, files } = await startRedis();
      const tables = { t: { source, key: "id" }, all: { source, key: "id", mode: "preload" } };
      const server = await launchSidecar(makeConfig({ tables, steps: LOOKUP }), { flags, files });
      await askMany(server);
      const before = (await server.status()).tables;
      server.write("secret", "second-password");
      const { error } = await server.reload();
      expect([error.message.includes("WRONGPASS"), server.seen.stderr.includes("second-password")]).toEqual([
        true,
        false,
      ]);
      cli("first-password", "config", "set", "requirepass", "second-password");
      expect(JSON.parse((await server.reload()).body).tables.reconnected).toEqual(["t", "all"]);
      expect((await server.status()).tables).toMatchObject({
        t: { rows: before.t.rows },
        all: { loadedAt: before.all.loadedAt },
      });
      cli("second-password", "client", "kill", "type", "normal");
      expect([(await server.enrich({ k: 2 })).v, (await server.send("/v1/tables/all/reload", "")).status]).toEqual([
        "a",
        200,
      ]);
    });

    test("100 reloads under load fail no request, and leak no memory or connection", async () => {
      const { cli, source, files } = await startRedis();
      const rows = Array.from({ length: 5000 }, (_, id) => `${id},${"x".repeat(200)}\n`).join("");
      const collect = `export default (event) => { if (event.collects) { gc(); gc(); } return event; };`;
      const configOf = (n) =>
        makeConfig({
          tables: {
            t: { source, key: "id", cache: { maximumSize: 1000 + n } },
            limited: { source, key: "id", cache: false, requests: { perSecond: 1e6 + n } },
            big: tableAt("big.csv", { reload: { every: `${1000 + n}m` } }),
            kept: { source: { ...source, username: n % 2 ? "default" : undefined }, key: "id", cache: false },
          },
          steps: [
            ...LOOKUP,
            ...["limited", "big", "kept"].map((lookup) => ({ lookup, by: "k", how: "inner" })),
            { set: { n: String(n) } },
            { map: "gc.mjs" },
          ],
        });
      const server = await launchSidecar(configOf(0), {
        flags,
        files: { ...files, "big.csv": `id,text\n${rows}`, "gc.mjs": collect },
        env: { NODE_OPTIONS: "--expose-gc" },
      });
      const grpc = server.grpc();
      const measure = async () => {
        await Promise.all(Array.from({ length: 8 }, () => server.enrich({ k: 1, collects: true })));
        return {
          connections: splitLines(cli("first-password", "client", "list")).length,
          budget: await server.metric("memory_used_bytes"),
          heap: await server.metric("process_heap_bytes"),
          resident: await server.metric("process_resident_memory_bytes"),
          files: process.platform === "linux" ? readdirSync(`/proc/${server.child.pid}/fd`).length : 0,
        };
      };
      let [applied, isBusy, answered] = [0, true, 0];
      const load = async (ask) => {
        for (; isBusy; answered++) {
          const least = applied;
          const { v, n } = await ask();
          expect([v, n >= least]).toEqual(["a", true]);
        }
      };
      const overHttp = () =>
        fetch(server.url + ENRICH, {
          method: "POST",
          body: '{"k":1}',
          headers: { "content-type": "application/json" },
        }).then((reply) => reply.json());
      const loads = Promise.all(
        [overHttp, overHttp, overHttp, async () => JSON.parse(await grpc.enrich(['{"k":2}']))].map(load),
      );
      const reloadUpTo = async (last) => {
        for (; applied < last; applied++) expect((await server.reload(configOf(applied + 1))).status).toBe(200);
      };
      await Promise.race([loads, reloadUpTo(20)]);
      const before = await measure();
      await Promise.race([loads, reloadUpTo(120)]);
      isBusy = false;
      await loads;
      const after = await measure();
      if (process.env.SHOW) console.log(before, after, answered);
      expect(answered).toBeGreaterThan(100);
      expect(after.connections).toBeLessThanOrEqual(before.connections + 2);
      expect(after.files).toBeLessThanOrEqual(before.files + 5);
      expect(after.budget).toBeLessThan(before.budget * 1.5);
      // A table that leaked with each reload would add more than 100 MB.
      expect(after.heap - before.heap).toBeLessThan(10 * 2 ** 20);
      expect(after.resident - before.resident).toBeLessThan(90 * 2 ** 20);
    });
  });
});

describe("a pipeline with its own input", () => {
  const io = (input) => ({ input: { type: "file", path: input }, output: { type: "file", path: "out.ndjson" } });
  const readOutput = ({ cwd }) => splitLines(readFileSync(join(cwd, "out.ndjson"))).map((line) => JSON.parse(line));
  const stateOf = async (server) => (await server.status()).server.pipelines.p?.run?.state;

  test("on a pipe gets the new steps, and loses and repeats no event", async () => {
    const cwd = folderWith();
    execFileSync("mkfifo", [join(cwd, "in.ndjson")]);
    const pipe = createWriteStream(join(cwd, "in.ndjson"));
    const server = await launchSidecar(makeConfig(versioned(0, io("in.ndjson"))), { cwd });
    let written = 0;
    const timer = setInterval(() => pipe.write(`{"k":1,"i":${written++}}\n`), 1);
    onTestFinished(() => clearInterval(timer));
    for (let v = 1; v <= 10; v++) {
      await server.reload(makeConfig(versioned(v, io("in.ndjson"))));
      await expect.poll(() => readOutput(server).at(-1).v).toBe(v);
    }
    const withRejects = makeConfig(
      versioned(10, { ...io("in.ndjson"), rejects: { type: "file", path: "bad.ndjson" } }),
    );
    expect(JSON.stringify(await server.reload(withRejects))).toContain("reads the pipe in.ndjson");
    clearInterval(timer);
    pipe.end();
    await expect.poll(() => stateOf(server)).toBe("done");
    expect(readOutput(server).map(({ i }) => i)).toEqual([...Array(written).keys()]);
  });

  test("on a file is started when added, run again only if it has changed, and forgotten when removed", async () => {
    const server = await launchSidecar(makeConfig(versioned("a")), { files: { "in.ndjson": '{"k":1}\n' } });
    for (const v of ["a", "a", "b"]) {
      await server.reload(makeConfig(versioned(v, io("in.ndjson"))));
      await expect.poll(() => stateOf(server)).toBe("done");
      expect(readOutput(server)).toEqual([{ k: 1, v }]);
    }
    await server.reload(makeConfig(versioned("b")));
    expect([await stateOf(server), (await server.status()).pipelines.p.in]).toEqual([undefined, 2]);
  });

  test("is refused an output that cannot be written", async () => {
    const server = await launchSidecar(makeConfig(versioned("a", io("in.ndjson"))), { files: { "in.ndjson": "{}\n" } });
    const output = { type: "file", path: "nowhere/out.ndjson" };
    const reply = await server.reload(makeConfig(versioned("a", { ...io("in.ndjson"), output })));
    expect(JSON.stringify(reply)).toContain("Cannot write nowhere/out.ndjson");
  });

  const broken = makeConfig(versioned("a", { ...io("in.ndjson"), output: { type: "file", path: "later/out.ndjson" } }));
  const files = { "in.ndjson": '{"k":1}\n', later: "A file where a folder must be." };

  test("that has failed shows in pipeline_up, and is started again by a reload", async () => {
    const server = await launchSidecar(broken, { files });
    await expect.poll(() => server.metric('pipeline_up{pipeline="p"}')).toBe(0);
    rmSync(join(server.cwd, "later"));
    mkdirSync(join(server.cwd, "later"));
    await server.reload();
    await expect.poll(() => stateOf(server)).toBe("done");
    expect(await server.metric('pipeline_up{pipeline="p"}')).toBe(1);
  });

  test("that has failed ends the process, with exitOnFailure", async () => {
    const server = await launchSidecar({ ...broken, server: { exitOnFailure: true } }, { files });
    expect([(await server.ended).code, server.messages().at(-1)]).toEqual([1, "Draining."]);
  });
});
