import { connect } from "node:net";
import { setTimeout } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { isMissing, startServer } from "../servers/index.js";
import { inline, makeConfig, start } from "../support/app.js";
import { folderWith, ndjson, splitLines } from "../support/files.js";
import { Random } from "../support/random.js";
import { launchSidecar } from "../support/served.js";
import { ENRICH } from "../support/sidecar.js";
import { listen } from "../support/sockets.js";
import { check } from "./contract.js";
import { DATABASES, expectToEqualDatabase, IDS, keepWriting, runSql } from "./databases.js";

const steps = [{ lookup: "t", by: "k", into: "k", onError: "pass" }];
const toRows = (text) => splitLines(text).map((line) => line.slice('{"k":'.length, -1));

/** Opens an app, with a function that returns some keys' rows as text. */
async function follow(t, state) {
  const started = await start({ tables: { t }, steps, state });
  const read = async (keys) =>
    toRows(
      Buffer.concat(
        await started.pipeline
          .stream()
          .end(ndjson(keys.map((k) => ({ k }))))
          .toArray(),
      ),
    );
  return { ...started, expectSame: (keys) => expectToEqualDatabase(t, keys, () => read(keys)), read };
}

/** Relays connections to a port. `cut` ends them all, and `silence` leaves them open but passes nothing on. */
async function createCable(to) {
  const pairs = new Set();
  const port = await listen((client) => {
    const pair = [client, connect(to, "127.0.0.1")];
    pairs.add(pair);
    for (const [i, socket] of pair.entries())
      socket
        .on("error", () => {})
        .on("close", () => pair[1 - i].destroy())
        .pipe(pair[1 - i]);
  });
  const each = (action) => () => [...pairs].flat().forEach(action);
  return { port, cut: each((socket) => socket.destroy()), silence: each((socket) => socket.unpipe().resume()) };
}

const MYSQL_VALUES = [
  ["BIGINT UNSIGNED", "18446744073709551615"],
  ["DECIMAL(30,4)", "-12345678901234567890.1200"],
  ["FLOAT", "1.1"],
  ["DOUBLE", "1e-7"],
  ["BIT(10)", "b'1000000001'"],
  ["DATE", "'2026-02-28'"],
  ["DATETIME(6)", "'2026-02-28 01:02:03.000450'"],
  ["TIMESTAMP(3) NULL", "'2026-02-28 01:02:03.5'"],
  ["YEAR", "2026"],
  ["CHAR(6)", "'ab'"],
  ["VARCHAR(20) CHARACTER SET latin1", "'café'"],
  ["VARCHAR(20)", "'😀 \"x\"'"],
  ["BINARY(4)", "X'00ff0000'"],
  ["ENUM('a','b,c')", "'b,c'"],
  ["SET('x','y')", "'x,y'"],
];
const MYSQL_OTHERS = [
  ["JSON", `JSON_OBJECT('10', 1.0e0, '9', 9007199254740993, 'd', 1.50, 'long', REPEAT('x', 20000))`],
  ["TIME(6)", "'-838:59:58.000001'"],
  ["POINT", "POINT(1, 2)"],
  ["LONGBLOB", "X'00ff'"],
];
/** For each database: the types, with a value, that a key may have, and then the others. */
const VALUES = {
  mysql: [MYSQL_VALUES, MYSQL_OTHERS],
  mariadb: [
    [...MYSQL_VALUES, ["UUID", "'123e4567-e89b-12d3-a456-426614174000'"], ["INET6", "'2001:db8::1'"]],
    MYSQL_OTHERS,
  ],
  postgres: [
    [
      ["bigint", "9223372036854775807"],
      ["numeric(30,4)", "-12345678901234567890.12"],
      ["real", "1.1"],
      ["boolean", "true"],
      ["bytea", "'\\x00ff'"],
      ["date", "'2026-02-28'"],
      ["timestamp", "'2026-02-28 01:02:03.00045'"],
      ["timestamptz", "'2026-02-28 01:02:03.5+09'"],
      ["char(6)", "'ab'"],
      ["text", "'😀 \"x\"'"],
      ["uuid", "'123e4567-e89b-12d3-a456-426614174000'"],
      ["inet", "'10.0.0.1'"],
      ["interval", "'1 day 2 hours'"],
    ],
    [
      ["jsonb", `'{"big": 9007199254740993, "d": 1.50}'`],
      ["numeric[]", "'{{1.10,NULL},{3,4}}'"],
      ["text", "(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 500) i)"],
      ["int GENERATED ALWAYS AS (id * 2) STORED", "DEFAULT"],
    ],
  ],
};

for (const [name, { type, time, connect: connectTo }] of Object.entries(DATABASES)) {
  describe.skipIf(isMissing(name))(`following ${name}`, { timeout: 120_000 }, () => {
    let server;
    beforeAll(async () => {
      server = await startServer(name, { logsChanges: true });
    }, 120_000);
    afterAll(() => server.stop());
    const sql = (text) => runSql(name, server, text);
    const tableAt = (table, options, port = server.port) => ({
      source: { type, url: server.url.replace(server.port, port), table },
      key: "id",
      mode: "changelog",
      ...options,
    });
    const create = (table) =>
      sql(
        `CREATE TABLE ${table} (id int PRIMARY KEY, n int, at ${time}); INSERT INTO ${table} (id, n) VALUES (1, 1), (2, 2)`,
      );
    const identify = (table) => (type === "postgres" ? sql(`ALTER TABLE ${table} REPLICA IDENTITY FULL`) : undefined);

    test("values of every type equal those of a direct lookup", async () => {
      const values = VALUES[name].flat();
      await sql(`CREATE TABLE everything (id int PRIMARY KEY, n int, ${values.map(([own], i) => `c${i} ${own}`)})`);
      const insert = (id) => sql(`INSERT INTO everything VALUES (${id}, 0, ${values.map(([, value]) => value)})`);
      await insert(1);
      const { expectSame } = await follow(tableAt("everything"));
      await insert(2);
      await sql("UPDATE everything SET n = 7 WHERE id = 2; UPDATE everything SET id = 3 WHERE id = 1");
      const rows = await expectSame([1, 2, 3]);
      expect([rows[0], rows[1]]).toEqual(["null", expect.stringMatching(/"n":7,.*9007199254740993/)]);
    });

    test("a key of every type is inserted, updated and deleted", async () => {
      for (const [i, [own, value]] of VALUES[name][0].entries()) {
        await sql(`CREATE TABLE key${i} (id ${own}, n int); INSERT INTO key${i} VALUES (NULL, 0)`);
        await identify(`key${i}`);
        const { app, tableStats, expectSame } = await follow(tableAt(`key${i}`));
        await sql(`INSERT INTO key${i} VALUES (${value}, 1)`);
        const { stdout } = await check({ ...tableAt(`key${i}`), mode: "preload" });
        const key = /"id": ?("(?:[^"\\]|\\.)*"|[^,]+)/.exec(stdout)[1];
        const keys = [
          key.startsWith('"') ? JSON.parse(key) : key.replace(/(\.\d*[1-9])0+$/, "$1").replace("1e-7", "0.0000001"),
        ];
        await sql(`UPDATE key${i} SET n = 2`);
        expect((await expectSame(keys))[0], own).toContain('"n":2');
        await sql(`DELETE FROM key${i}`);
        await expect.poll(() => tableStats().rows, { message: own }).toBe(0);
        await app.close();
      }
    });

    test("it survives ALTER, TRUNCATE and a table that takes its name", async () => {
      await create("altered");
      const { expectSame, tableStats, warnings } = await follow(tableAt("altered"));
      for (const change of [
        `ALTER TABLE altered ADD COLUMN added int DEFAULT 5 ${type === "mysql" ? "FIRST" : ""}`,
        "ALTER TABLE altered DROP COLUMN at; UPDATE altered SET n = 9 WHERE id = 1",
        "TRUNCATE TABLE altered; INSERT INTO altered (id) VALUES (3)",
        "CREATE TABLE newer (id int PRIMARY KEY); INSERT INTO newer VALUES (2); ALTER TABLE altered RENAME TO older; ALTER TABLE newer RENAME TO altered",
      ]) {
        await sql(change);
        if (type === "postgres" && change.includes("RENAME"))
          await sql(
            "DO $$ BEGIN EXECUTE (SELECT 'DROP PUBLICATION ' || pubname FROM pg_publication WHERE pubname LIKE '%altered%'); END $$",
          );
        await expectSame([1, 2, 3]);
        await expect.poll(() => tableStats().state).toBe("ok");
      }
      expect(warnings.join()).toContain("is read again, since the table has been altered or truncated");
    });

    test("a large transaction, and a column named _op, are only rows", async () => {
      await sql("CREATE TABLE large (id int PRIMARY KEY, _op varchar(9)); INSERT INTO large VALUES (0, 'delete')");
      const { expectSame, tableStats } = await follow(tableAt("large"));
      const doublings = Array.from(
        { length: 15 },
        (_, i) => `INSERT INTO large SELECT id + ${2 ** i}, _op FROM large;`,
      );
      await sql(`BEGIN; ${doublings.join("")} COMMIT`);
      expect(await expectSame([2 ** 15 - 1])).toEqual(['{"id":32767,"_op":"delete"}']);
      await expect.poll(() => tableStats().rows).toBe(2 ** 15);
    });

    test("a key that its type respells is updated, a bad row heals, and other options reuse the stored replica", async () => {
      await sql("CREATE TABLE typed (id varchar(9) PRIMARY KEY, n varchar(9)); INSERT INTO typed VALUES ('007', '1')");
      const state = { path: folderWith() };
      const countSlots = async () =>
        type === "postgres" ? (await sql("SELECT 1 FROM pg_replication_slots WHERE NOT temporary")).length : 0;
      await (await follow(tableAt("typed", { storage: "disk" }), state)).app.close();
      const slots = await countSlots();
      const { read, tableStats } = await follow(
        tableAt("typed", { storage: "disk", types: { id: "integer", n: "integer" } }),
        state,
      );
      expect([await read([7]), await countSlots()]).toEqual([['{"id":7,"n":1}'], slots]);
      await sql("UPDATE typed SET n = 'x'");
      await expect.poll(() => tableStats().state).toBe("down");
      await sql("UPDATE typed SET n = '2'");
      await expect.poll(() => read([7]), { timeout: 20_000 }).toEqual(['{"id":7,"n":2}']);
    });

    test.runIf(type === "postgres")("a table that others inherit from is refused, and its writes go on", async () => {
      await sql(
        "CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child () INHERITS (parent); INSERT INTO child VALUES (1)",
      );
      await expect(follow(tableAt("parent"))).rejects.toThrow("Other tables inherit from parent");
      await sql("UPDATE parent SET id = 2");
    });

    test("cache.invalidate: source drops the changed keys, and no others", async () => {
      await create("cached");
      const t = tableAt("cached", {
        mode: "lookup",
        cache: { invalidate: "source", expireAfterWrite: "1h", expireMissingAfter: "1h" },
      });
      const { expectSame, tableStats } = await follow(t);
      await expect.poll(() => tableStats().feed).toBe("live");
      await expectSame([1, 2, 3]);
      for (let n = 0; n < 20; n++) {
        await sql(`UPDATE cached SET n = ${n + 10} WHERE id = 1`);
        await expectSame([1, 2, 3]);
      }
      expect(tableStats().keysRequested).toBe(23);
      await sql("UPDATE cached SET id = 3 WHERE id = 2");
      await expectSame([1, 2, 3]);
      await sql("TRUNCATE TABLE cached");
      await expectSame([1, 2, 3]);
    });

    test("a silent connection is an outage, in which the rows serve as stale", async () => {
      await create("silent");
      const cable = await createCable(server.port);
      const { expectSame, tableStats, read } = await follow(tableAt("silent", {}, cable.port));
      const before = await read([1]);
      cable.silence();
      await sql("DELETE FROM silent WHERE id = 1");
      await expect.poll(() => tableStats().state, { timeout: 20_000, interval: 10 }).toBe("stale");
      expect(await read([1])).toEqual(before);
      expect(await expectSame([1, 2])).toContain("null");
    });

    test("on disk it resumes from its position, or is built anew if the log no longer reaches back", async () => {
      await create("kept");
      const [t, state] = [tableAt("kept", { storage: "disk" }), { path: folderWith() }];
      await (await follow(t, state)).app.close();
      await sql("UPDATE kept SET n = 5 WHERE id = 1");
      const resumed = await follow(t, state);
      expect([await resumed.read([1]), resumed.tableStats().changes, resumed.warnings]).toEqual([
        ['{"id":1,"n":5,"at":null}'],
        1,
        [],
      ]);
      await resumed.app.close();

      await sql("DELETE FROM kept WHERE id = 2");
      await expect.poll(discardLog, { timeout: 20_000 }).toBe(true);
      const rebuilt = await follow(t, state);
      expect([await rebuilt.read([2]), rebuilt.tableStats().rows]).toEqual([["null"], 1]);
      expect(rebuilt.warnings).toEqual([expect.stringContaining("is read again, since")]);
    });

    /** Returns whether all of the log so far is gone. */
    async function discardLog() {
      if (type === "postgres")
        return sql("SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots").then(
          () => true,
          () => false,
        );
      await sql("FLUSH BINARY LOGS");
      await setTimeout(1100);
      await sql(`PURGE BINARY LOGS TO '${(await sql("SHOW BINARY LOGS")).at(-1).Log_name}'`);
      return (await sql("SHOW BINARY LOGS")).length === 1;
    }

    test.each([
      [1, "disk"],
      [2, "memory"],
    ])("under writes, kills and cuts it ends equal to the database: seed %i, in %s", async (seed, storage) => {
      const [random, table] = [new Random(seed), `chaos${seed}`];
      await create(table);
      const cable = await createCable(server.port);
      const t = tableAt(table, { storage }, cable.port);
      const config = makeConfig({ tables: { t }, steps, state: { path: folderWith() } });
      const stopWriting = keepWriting(name, server, table, new Random(seed + 100), { deletes: true });
      onTestFinished(stopWriting);
      let sidecar = await launchSidecar(config);
      const faults = {
        cut: cable.cut,
        async killSidejoin() {
          sidecar.child.kill("SIGKILL");
          await sidecar.ended;
          sidecar = await launchSidecar(config);
        },
        killDatabase: () => server.kill().then(server.restart),
      };
      for (const fault of ["cut", "killSidejoin", "cut", "killDatabase", "killSidejoin", "cut"]) {
        await setTimeout(random.int(20, 700));
        await faults[fault]();
      }
      await setTimeout(300);
      await stopWriting();
      const read = async () =>
        toRows(
          (
            await sidecar.send(ENRICH, ndjson(IDS.map((k) => ({ k }))), {
              "content-type": "application/x-ndjson",
            })
          ).body,
        );
      const rows = await expectToEqualDatabase(t, IDS, read);
      expect(rows.filter((row) => row !== "null").length).toBeGreaterThan(5);
    });

    test("check names a missing setting or grant", async () => {
      await create("checked");
      expect(await check(tableAt("checked"))).toMatchObject({ code: 0, stdout: expect.stringContaining('"n"') });
      const [change, undo, problems] = {
        mysql: [
          "CREATE USER plain; GRANT SELECT ON test.* TO plain; SET GLOBAL binlog_row_metadata = MINIMAL",
          "SET GLOBAL binlog_row_metadata = FULL",
          ["Its binlog_row_metadata is MINIMAL. Set it to FULL.", "GRANT REPLICATION SLAVE, REPLICATION CLIENT"],
        ],
        postgres: [
          "CREATE USER plain; GRANT SELECT ON checked TO plain; ALTER TABLE checked REPLICA IDENTITY NOTHING",
          "SELECT 1",
          ["The user may not replicate", "Run: ALTER TABLE checked REPLICA IDENTITY FULL", "run: CREATE PUBLICATION"],
        ],
      }[type];
      await sql(change);
      onTestFinished(() => sql(undo));
      for (const options of [{}, { mode: "lookup", cache: { invalidate: "source" } }]) {
        const t = tableAt("checked", options);
        const { code, stdout, stderr } = await check({ ...t, source: { ...t.source, username: "plain" } });
        expect([code === 0, ...problems.filter((problem) => !(stdout + stderr).includes(problem))]).toEqual([false]);
      }
    });

    test.runIf(type === "mysql")("an XA transaction shows when it commits", async () => {
      await create("distributed");
      const { expectSame, warnings } = await follow(tableAt("distributed"));
      const connection = await connectTo(server);
      onTestFinished(connection.end);
      await connection.query("XA START 'x'; UPDATE distributed SET n = 8; XA END 'x'; XA PREPARE 'x'");
      await setTimeout(300);
      await connection.query("XA COMMIT 'x'");
      expect([(await expectSame([1]))[0], warnings]).toEqual([expect.stringContaining('"n":8'), []]);
    });

    test.runIf(type === "postgres")(
      "a partitioned table is followed, and in memory leaves no slot behind",
      async () => {
        await discardLog();
        await sql(`CREATE TABLE parts (id int PRIMARY KEY) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF parts FOR VALUES FROM (0) TO (10); CREATE TABLE high PARTITION OF parts DEFAULT`);
        const { app, expectSame } = await follow(tableAt("parts"));
        await sql("INSERT INTO parts VALUES (1), (2); UPDATE parts SET id = 11 WHERE id = 1");
        await expectSame([1, 2, 11]);
        await sql("ALTER TABLE parts DETACH PARTITION high");
        await expectSame([1, 2, 11]);
        await app.close();
        await expect.poll(() => sql("SELECT 1 FROM pg_replication_slots")).toEqual([]);
      },
    );
  });
}

test.each([
  [{ source: { type: "mysql", url: "mysql://x/db", query: "SELECT 1" } }, "source.query cannot be followed"],
  [{ version: "at" }, "version cannot be kept by a table that follows its database"],
  [{ changeFormat: "debezium" }, "changeFormat does nothing for a table that follows its database"],
])("%j is refused", async (options, message) => {
  const t = inline([], { source: { type: "mysql", url: "mysql://x/db", table: "t" }, mode: "changelog", ...options });
  await expect(start({ tables: { t }, steps })).rejects.toThrow(message);
});
