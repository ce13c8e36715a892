import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  appendFileSync,
  cpSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { open } from "../../src/index.js";
import { enrichText, makeConfig, start, tableAt } from "../support/app.js";
import { cleanUp } from "../support/clean-up.js";
import { launch, MAIN } from "../support/command.js";
import { fileWith, folderWith, ndjson, ROOT, splitLines } from "../support/files.js";
import { createClient } from "../support/sidecar.js";

const steps = [{ lookup: "t", by: "k", status: "s" }];

/** Returns a function that restarts the app with the same state, looks up some keys, and stops. */
function restarts(t, limits) {
  const state = { path: folderWith() };
  const run = async (keys, changed) => {
    const { app, pipeline, warnings, tableStats } = await start({
      tables: { t: { ...t, ...changed } },
      steps,
      state,
      limits,
    });
    const results = await pipeline.enrichAll(keys.map((k) => ({ k })));
    const stats = tableStats();
    await app.close();
    return { values: results.map(({ t, s }) => `${t?.v} ${s}`), warnings, stats };
  };
  return Object.assign(run, { state });
}

describe("a preloaded table on disk", () => {
  test.each([
    [
      {},
      [{ id: 1, v: 1 }, { id: 1, v: 2 }, { id: "" }, { id: "x".repeat(4000) }, { id: null }],
      [1, "", "x".repeat(4000), "x".repeat(3999)],
    ],
    [
      { many: true, orderBy: "v desc" },
      [{ id: 1, v: 1 }, { id: 11 }, { id: 1, v: 2 }, { id: 1, v: 1, w: 1 }],
      [1, 11, 2],
    ],
    [
      { match: "cidr" },
      [{ id: "10.0.0.0/8" }, { id: "10.1.0.0/16" }, { id: "::/0" }],
      ["10.1.2.3", "10.2.0.0", "11.0.0.0", "::1", "x"],
    ],
    [{ match: "caseless" }, [{ id: "É" }], [" é", "e"]],
  ])("with %j answers as one in memory does, also after a restart", async (options, rows, keys) => {
    const t = tableAt(fileWith("t.ndjson", ndjson(rows)), options);
    const run = (storage, state) =>
      enrichText({ tables: { t: { ...t, storage } }, steps, state }, ndjson(keys.map((k) => ({ k }))));
    const [inMemory, state] = [await run("memory"), { path: folderWith() }];
    expect(await run("disk", state)).toEqual(inMemory);
    expect((await run("disk", state)).lines).toEqual(inMemory.lines);
  });

  test("is not counted against limits.memory", async () => {
    const path = fileWith("t.ndjson", ndjson(Array.from({ length: 20_000 }, (_, id) => ({ id, v: id }))));
    expect((await restarts(tableAt(path, { storage: "disk" }), { memory: "4KB" })([19_999])).values).toEqual([
      "19999 found",
    ]);
  });

  test("is loaded again only once its file has changed, and serves as stale without it", async () => {
    const path = fileWith("t.ndjson", '{"id":1,"v":"a"}\n');
    const run = restarts(tableAt(path, { storage: "disk" }));
    const first = await run([1]);
    expect((await run([1])).stats.loadedAt).toBe(first.stats.loadedAt);
    writeFileSync(path, '{"id":1,"v":"bb"}\n');
    expect((await run([1])).values).toEqual(["bb found"]);
    expect(readdirSync(join(run.state.path, "tables/t.table")).filter((name) => name.endsWith(".mdb"))).toHaveLength(1);
    rmSync(path);
    expect((await run([1])).values).toEqual(["bb stale"]);
  });

  test("reloads while it serves, and keeps no file of a load that failed", async () => {
    const [path, state] = [fileWith("t.ndjson", '{"id":1,"v":"a"}\n'), { path: folderWith() }];
    const { app, pipeline } = await start({ tables: { t: tableAt(path, { storage: "disk" }) }, steps, state });
    writeFileSync(path, '{"id":1,"v":"bb"}\n');
    await app.reload("t");
    writeFileSync(path, "{\n");
    await expect(app.reload("t")).rejects.toThrow("Not valid JSON");
    expect(await pipeline.enrich({ k: 1 })).toMatchObject({ t: { v: "bb" }, s: "stale" });
    await expect.poll(() => readdirSync(join(state.path, "tables/t.table"))).toHaveLength(3);
  });

  test("whose file is cut short is loaded again", async () => {
    const run = restarts(tableAt(fileWith("t.ndjson", '{"id":1,"v":"a"}\n'), { storage: "disk" }));
    await run([]);
    const folder = join(run.state.path, "tables/t.table");
    truncateSync(
      join(
        folder,
        readdirSync(folder).find((name) => name.endsWith(".mdb")),
      ),
      8192,
    );
    expect(await run([1])).toMatchObject({ values: ["a found"], warnings: [expect.stringContaining("it is damaged")] });
  });
});

describe("a changelog on disk", () => {
  const logOf = (text) => {
    const path = fileWith("t.ndjson", text);
    return { path, run: restarts(tableAt(path, { mode: "changelog", storage: "disk" })) };
  };

  test("resumes a file where it left off", async () => {
    const { path, run } = logOf(ndjson(Array.from({ length: 5000 }, (_, id) => ({ id, v: "a" }))));
    expect((await run([1])).stats.changes).toBe(5000);
    expect(await run([1])).toMatchObject({ values: ["a found"], stats: { changes: 0, rows: 5000, feed: "ended" } });
    appendFileSync(path, '{"id":1,"_op":"delete"}\n{"id":2,"v":"b"}\n');
    expect(await run([1, 2, 3])).toMatchObject({
      values: ["undefined missing", "b found", "a found"],
      stats: { changes: 2 },
      warnings: [],
    });
    appendFileSync(path, "{}\n");
    await expect(run([])).rejects.toThrow(`${path}:5003: The change has no id`);
  });

  test.each(['{"id":2,"v":"b"}\n', '{"id":2,"v":"b"}\n{"id":3}\n{"id":4}\n'])(
    "is rebuilt if its file has been replaced",
    async (text) => {
      const { path, run } = logOf('{"id":1,"v":"a"}\n{"id":3}\n');
      await run([]);
      writeFileSync(path, text);
      expect(await run([1, 2])).toMatchObject({
        values: ["undefined missing", "b found"],
        warnings: [
          `Table "t": ${path} no longer begins with the changes that were read from it, so the table is rebuilt.`,
        ],
      });
    },
  );

  test("is rebuilt if its options have changed", async () => {
    const { run } = logOf('{"id":1,"v":"07"}\n');
    await run([]);
    expect((await run([1], { types: { v: "integer" } })).values).toEqual(["7 found"]);
  });

  test("serves as stale until its file is back", async () => {
    const { path, run } = logOf('{"id":1,"v":"a"}\n');
    await run([]);
    rmSync(path);
    const { pipeline } = await start({
      tables: { t: tableAt(path, { mode: "changelog", storage: "disk" }) },
      steps,
      state: run.state,
    });
    expect((await pipeline.enrich({ k: 1 })).s).toBe("stale");
    cpSync(fileWith("t.ndjson", '{"id":1,"v":"a"}\n{"id":1,"v":"b"}\n'), path);
    await expect.poll(() => pipeline.enrich({ k: 1 })).toMatchObject({ t: { v: "b" }, s: "found" });
  });
});

describe("a push table with state", () => {
  const t = { source: { type: "push" }, key: "id" };
  const configAt = (state) => fileWith("c.json", JSON.stringify(makeConfig({ tables: { t }, steps, state })));
  const ready = async (seen) => {
    await expect.poll(seen).toContain("Ready.");
    return createClient(JSON.parse(splitLines(seen())[0]).http);
  };
  const SERVE = "serve --port 0 --grpc-port false -c";

  test.each([0, 0.5, 0.9])("whose file is cut to %d of its size is refused", async (share) => {
    const state = { path: folderWith() };
    const { app } = await start({ tables: { t }, steps, state });
    for (const v of ["a", "b", "c"])
      await app.push(
        "t",
        Array.from({ length: 3000 }, (_, id) => ({ id, v })),
      );
    await app.close();
    const path = join(state.path, "changelogs/t.mdb");
    truncateSync(path, Math.floor((statSync(path).size * share) / 4096) * 4096);
    const starting = start({ tables: { t }, steps, state });
    await expect(starting).rejects.toThrow(`Cannot use ${path}: it is damaged`);
  });

  test("has every acknowledged push after kill -9, and one process at a time", async () => {
    const run = restarts(t);
    const { child, seen, ended } = launch(`${SERVE} ${configAt(run.state)}`);
    const { send } = await ready(() => seen.stderr);
    await expect(run([])).rejects.toThrow(`process ${child.pid} is using it. Give each its own state.path.`);
    const acknowledged = [];
    const push = async (id) => {
      expect((await send("/v1/tables/t/changes", JSON.stringify({ id, v: id }))).status).toBe(200);
      if (acknowledged.push(id) === 50) child.kill("SIGKILL");
    };
    await Promise.allSettled(Array.from({ length: 200 }, (_, id) => push(id)));
    await ended;
    expect((await run(acknowledged)).values).toEqual(acknowledged.map((id) => `${id} found`));
  });

  test("refuses a push when the disk is full, and serves on", async () => {
    const command = `ulimit -f 512; exec "$0" "$@"`;
    const child = spawn("bash", [
      "-c",
      command,
      process.execPath,
      MAIN,
      ...SERVE.split(" "),
      configAt({ path: folderWith() }),
    ]);
    cleanUp(() => child.kill("SIGKILL"));
    let log = "";
    child.stderr.on("data", (text) => {
      log += text;
    });
    const { send } = await ready(() => log);
    await send("/v1/tables/t/changes", '{"id":1}');
    const { status, error } = await send(
      "/v1/tables/t/changes",
      JSON.stringify([{ id: 2 }, { id: 3, v: "x".repeat(2 ** 20) }]),
    );
    expect([status, error.code, error.message]).toEqual([
      507,
      "no-room",
      expect.stringMatching(/took none of the changes\. Cannot write .*Check that the disk has room/),
    ]);
    expect((await send("/v1/tables/t/rows", '[{"id":1},{"id":2}]')).body).toBe('[{"id":1},null]');
    child.kill();
    await once(child, "exit");
  });

  test("is refused, and left as it is, with other options or once it is damaged", async () => {
    const run = restarts(t);
    const { app } = await start({ tables: { t }, steps, state: run.state });
    await app.push(
      "t",
      Array.from({ length: 2000 }, (_, id) => ({ id, v: "a" })),
    );
    await expect(run([])).rejects.toThrow(`process ${process.pid} is using it`);
    await app.close();
    const path = join(run.state.path, "changelogs/t.mdb");
    const whole = readFileSync(path);
    await expect(run([], { match: "caseless" })).rejects.toThrow(
      `Table "t": ${path} was made with other options for the table. Put them back, or delete that file to start empty.`,
    );
    for (const damaged of [whole.subarray(0, 20_000), Buffer.alloc(20_000, "x")]) {
      writeFileSync(path, damaged);
      await expect(run([])).rejects.toThrow(`Table "t": Cannot use ${path}: `);
      expect(readFileSync(path).equals(damaged)).toBe(true);
    }
    writeFileSync(path, whole);
    expect((await run([1], { storage: "disk", ttl: "1d" })).values).toEqual(["a found"]);
  });
});

test("tables that were stored in format 1 open whole", async () => {
  const folder = folderWith();
  cpSync(join(ROOT, "test/state/disk-format-1"), folder, { recursive: true });
  const app = await open(join(folder, "sidejoin.yaml"), { onWarning() {} });
  const result = await app.pipeline().enrich({ k: 1, ts: 1500, ip: "10.1.2.3", long: "x".repeat(600) });
  const { pushed } = app.stats().tables;
  await app.close();
  expect([pushed.rows, pushed.watermark]).toEqual([4, "1970-01-01T00:00:03Z"]);
  expect(result).toMatchObject({
    pushed: { id: 1, at: 1000, v: "first" },
    followed: { v: "long" },
    offers: [{ n: 2 }, { n: 1 }],
    networks: { site: "Berlin" },
    rates: { rate: 1 },
    kept: { rate: 1 },
  });
});
