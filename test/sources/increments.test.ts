import { setTimeout } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { isMissing, startServer } from "../servers/index.js";
import { inline, load, makeConfig, start } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { folderWith, ndjson, splitLines } from "../support/files.js";
import { Random } from "../support/random.js";
import { launchSidecar } from "../support/served.js";
import { ENRICH } from "../support/sidecar.js";
import { check } from "./contract.js";
import { DATABASES, expectToEqualDatabase, IDS, keepWriting, runSql } from "./databases.js";

const steps = [{ lookup: "t", by: "k", into: "k" }];

for (const [name, { type, time }] of Object.entries(DATABASES)) {
  describe.skipIf(isMissing(name))(`reload.since in ${name}`, { timeout: 120_000 }, () => {
    let server;
    beforeAll(async () => {
      server = await startServer(name);
    }, 120_000);
    afterAll(() => server.stop());
    const sql = (text) => runSql(name, server, text);
    const tableAt = (table, reload, options, source) => ({
      source: { type, url: server.url, table, ...source },
      key: "id",
      mode: "preload",
      reload: { every: "10s", since: "at", ...reload },
      ...options,
    });

    /** Opens a table, with a function that lets one scheduled load run and returns the `n` of the keys 1 to 5. */
    async function open(t, state) {
      const clock = new ManualClock();
      const { pipeline, tableStats, app } = await start({ tables: { t }, steps, clock, state, random: () => 0 });
      async function loadNext() {
        const { loadedAt } = tableStats();
        await clock.advance("10s");
        await expect.poll(() => tableStats().loadedAt).not.toBe(loadedAt);
        return (await pipeline.enrichAll([1, 2, 3, 4, 5].map((k) => ({ k })))).map(({ k }) => k?.n);
      }
      return { loadNext, tableStats, app };
    }

    const WALL_TIME = type === "mysql" ? "DATETIME(6)" : "timestamp";
    const wall = (offsetMs) => (ms) =>
      `'${new Date(ms + offsetMs).toISOString().slice(0, -1).replace("T", " ")}${offsetMs === 0 && type === "postgres" ? "Z" : ""}'`;
    test.each([
      ["instants", time, wall(0), {}, {}],
      ["zoned", WALL_TIME, wall(9 * 3_600_000), {}, { zone: "Asia/Tokyo" }],
      ["seconds", "bigint", (ms) => Math.floor(ms / 1000), { types: { at: { type: "timestamp", unit: "s" } } }, {}],
    ])(
      "with %s, a load reads from the cursor less the overlap, whatever a future row says",
      async (table, own, at, options, source) => {
        const cursorMs = Date.UTC(2020, 0, 1);
        await sql(`CREATE TABLE ${table} (id int PRIMARY KEY, n int, at ${own});
        INSERT INTO ${table} VALUES (1, 0, ${at(cursorMs)}), (2, 0, ${at(Date.UTC(2037, 0, 1))}), (5, 0, NULL)`);
        const { loadNext, tableStats } = await open(tableAt(table, { fullEvery: "35s" }, options, source));
        await sql(
          `INSERT INTO ${table} VALUES (3, 1, ${at(cursorMs - 60_000)}), (4, 1, ${at(cursorMs - 61_000)}); DELETE FROM ${table} WHERE id = 5`,
        );
        expect(await loadNext()).toEqual([0, 0, 1, undefined, 0]);
        expect(await loadNext()).toEqual([0, 0, 1, undefined, 0]);
        expect(tableStats()).toMatchObject({ rows: 4, reloads: 1 });
        await sql(`UPDATE ${table} SET n = 2, at = ${at(cursorMs + 5000)} WHERE id = 1`);
        expect(await loadNext()).toEqual([2, 0, 1, undefined, 0]);
        expect(await loadNext()).toEqual([2, 0, 1, 1, undefined]);
      },
    );

    test("a counter works too, on disk and from a query, and a reload on request is a full one", async () => {
      await sql(
        "CREATE TABLE counted (id int PRIMARY KEY, n int, at bigint); INSERT INTO counted VALUES (1, 0, 9007199254740993), (2, 0, 0)",
      );
      const t = tableAt(
        undefined,
        { overlap: 0 },
        { storage: "disk", columns: ["n"] },
        { query: "SELECT * FROM counted" },
      );
      const { loadNext, app } = await open(t, { path: folderWith() });
      await sql("INSERT INTO counted VALUES (3, 1, 9007199254740993), (4, 1, 9007199254740992)");
      expect(await loadNext()).toEqual([0, 0, 1, undefined, undefined]);
      await app.reload("t");
      expect(await loadNext()).toEqual([0, 0, 1, 1, undefined]);
    });

    test("check names a column that is missing, is text, or has no index", async () => {
      await sql(`CREATE TABLE checked (id int PRIMARY KEY, name text, at ${time})`);
      const output = async (since) =>
        (({ stdout, stderr }) => stdout + stderr)(await check(tableAt("checked", { since })));
      expect(await output("ta")).toContain("reload.since names no column.");
      expect(await output("name")).toContain('reload.since needs a column of times or numbers, which "name" is not.');
      expect(await output("at")).toContain("each increment reads the whole table");
    });

    test("under writes and kills, on two workers, it ends equal to the database", async () => {
      const random = new Random(3);
      await sql(
        `CREATE TABLE chaos (id int PRIMARY KEY, n int, at ${time}); INSERT INTO chaos VALUES (0, 0, CURRENT_TIMESTAMP(6))`,
      );
      const t = tableAt("chaos", { every: "30ms", overlap: "2s" });
      const launch = () =>
        launchSidecar(makeConfig({ tables: { t }, steps }), { flags: "--port 0 --grpc-port 0 --workers 2" });
      const stopWriting = keepWriting(name, server, "chaos", new Random(4), { deletes: false });
      onTestFinished(stopWriting);
      const first = await launch();
      await setTimeout(random.int(100, 700));
      first.child.kill("SIGKILL");
      const sidecar = await launch();
      await setTimeout(random.int(500, 1500));
      await server.kill().then(server.restart);
      await setTimeout(random.int(500, 1500));
      await stopWriting();
      const read = async () => {
        const { body } = await sidecar.send(ENRICH, ndjson(IDS.map((k) => ({ k }))), {
          "content-type": "application/x-ndjson",
        });
        return splitLines(body).map((line) => line.slice('{"k":'.length, -1));
      };
      for (let i = 0; i < 6; i++) await expectToEqualDatabase(t, IDS, read);
      expect((await sidecar.status()).tables.t.reloads).toBeGreaterThan(3);
    });
  });
}

const inMysql = { source: { type: "mysql", url: "mysql://x/db", table: "t" }, mode: "preload" };

test.each([
  [{ reload: { every: "1s", since: "at" } }, "since needs MySQL, PostgreSQL or Elasticsearch"],
  [{ ...inMysql, reload: { since: "at" } }, "since needs a schedule"],
  [{ ...inMysql, many: true, reload: { every: "1s", since: "at" } }, "since cannot be combined with many"],
  [{ ...inMysql, reload: { overlap: "1s" } }, "overlap does nothing without since"],
])("%j is refused", async (options, message) => {
  await expect(load(inline([], options))).rejects.toThrow(message);
});
