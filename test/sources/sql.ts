// What both SQL databases must do, beyond the contract of all stores.

import { expect, test } from "vitest";
import { enrich, findRows, makeConfig, start } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { SMALL_HEAP, sidejoin } from "../support/command.js";
import { fileWith, folderWith, ndjson, splitLines } from "../support/files.js";
import { relay } from "../support/sockets.js";
import { check, importText, PASSWORD } from "./contract.js";

export const tableAt = ({ url }, type, source, options) => ({
  source: { type, url, password: PASSWORD, ...source },
  key: "id",
  ...options,
});

/** `run` executes some SQL. */
export function describeSql(type, getServer, run) {
  const table = (source, options) => tableAt(getServer(), type, source, options);
  const specOf = (t, limits) => ({ tables: { t }, steps: [{ lookup: "t", by: "k" }], limits });

  test("keys are applied around a query", async () => {
    const query = "SELECT id, COUNT(*) AS offers FROM offers GROUP BY id; ";
    for (const mode of ["lookup", "preload"]) {
      const rows = await findRows(table({ query }, { mode }), 1, "1x", 3);
      expect(rows).toEqual(['{"id":1,"offers":2500}', "null", "null"]);
    }
  });

  test("integer keys are exact, and the database's coercion adds no match", async () => {
    await run("CREATE TABLE wide (id BIGINT PRIMARY KEY); INSERT INTO wide VALUES (0), (42), (9007199254740992)");
    const keys = [2n ** 53n + 1n, "42x", "abc", "042", 2n ** 63n, 2n ** 53n, "42"];
    expect(await findRows(table({ table: "wide" }), ...keys)).toEqual([
      ...Array(5).fill("null"),
      '{"id":9007199254740992}',
      '{"id":42}',
    ]);
  });

  test("caseless applies beyond ASCII, and does not ignore accents", async () => {
    await run("CREATE TABLE cities (id VARCHAR(20)); INSERT INTO cities VALUES (' ZÜRICH'), ('Cafe\u0301'), ('ΟΔΟΣ')");
    for (const mode of ["lookup", "preload"]) {
      expect(
        await findRows(table({ table: "cities" }, { match: "caseless", mode }), "zürich", "zurich", "CAFÉ", "οδος"),
      ).toEqual(['{"id":" ZÜRICH"}', "null", '{"id":"Cafe\u0301"}', '{"id":"ΟΔΟΣ"}']);
    }
  });

  test("a key with too many rows rejects its own event", async () => {
    const spec = specOf(table({ table: "offers" }, { many: true }), { maxRowsPerKey: 100 });
    const { lines, errors } = await enrich(spec, '{"k":1}', '{"k":2}');
    expect([lines, errors]).toEqual([
      ['{"k":2,"t":[{"id":2,"n":0}]}'],
      [expect.stringContaining("has more than 100 rows")],
    ]);
  });

  test("an altered table's columns are soon read again", async () => {
    await run("CREATE TABLE altered (id INT); INSERT INTO altered VALUES (1)");
    const clock = new ManualClock();
    const { pipeline } = await start({ ...specOf(table({ table: "altered" }, { cache: false })), clock });
    await run("ALTER TABLE altered ADD n INT DEFAULT 7");
    await clock.advance("5s");
    expect((await pipeline.enrich({ k: 1 })).t).toEqual({ id: 1, n: 7 });
  });

  test("connections that were all silently dropped cost one attempt in all", async () => {
    const proxy = await relay(getServer().port);
    const source = { table: "offers", url: getServer().url.replace(String(getServer().port), proxy.port) };
    const requests = { batchSize: 1, retries: 1 };
    const { pipeline } = await start(specOf(table(source, { many: true, cache: false, requests })));
    await pipeline.enrichAll([2, 3, 4, 5, 6].map((k) => ({ k })));
    proxy.forgetAll();
    expect((await pipeline.enrich({ k: 2 })).t).toHaveLength(1);
  });

  test("on a small heap, wide rows are scanned a few at a time, and a lookup of too many is a clear failure", async () => {
    const query = "SELECT id, n, REPEAT('x', 120000) AS pad FROM offers";
    const runWith = (options) => {
      const config = makeConfig(specOf(table({ query }, { key: ["id"], many: true, ...options }), { memory: "64MB" }));
      return sidejoin(["run", "-c", fileWith("c.json", JSON.stringify(config))], { input: '{"k":1}', env: SMALL_HEAP });
    };
    expect(await runWith({ mode: "preload" })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("limits.memory"),
    });
    expect(await runWith({})).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/its reply is larger than .* lower requests.batchSize/),
    });
  });

  test("thousands of times can be asked for at once", async () => {
    const t = table(
      { table: "offers" },
      { version: { field: "n", unit: "ms" }, requests: { batchSize: 5000, timeout: "1m" } },
    );
    const { pipeline } = await start({
      tables: { t },
      steps: [{ lookup: "t", by: "k", asOf: { field: "at", unit: "ms" } }],
    });
    const results = await pipeline.enrichAll(Array.from({ length: 5000 }, (_, at) => ({ k: 2, at })));
    expect(results.filter((result) => result.t.n === 0)).toHaveLength(5000);
  });

  const wallTime = type === "mysql" ? "DATETIME(6)" : "TIMESTAMP";
  const instant = type === "mysql" ? "TIMESTAMP(6) NULL" : "TIMESTAMPTZ";
  // The clocks in Berlin go back at 01:00 UTC.
  const WALLS = ["01:59:59.999999", "02:00:00", "02:20:00", "02:45:00.5", "03:00:00", "03:30:00"].map(
    (time) => `'2024-10-27 ${time}'`,
  );
  const NIGHT = Array.from({ length: 17 }, (_, i) => Date.parse("2024-10-26T23:00:00Z") + i * 900_000);

  test.each([
    ["walls", wallTime, WALLS, { zone: "Europe/Berlin" }, NIGHT],
    [
      "instants",
      instant,
      WALLS,
      {},
      [-62e12, ...NIGHT.map((ms) => ms + 3_600_000), "2024-10-27T01:59:59.999998Z", "9999-12-31T23:59:59Z"],
    ],
    ["days", "DATE", ["'2024-10-26'", "'2024-10-27'", "'2024-10-28'"], { zone: "-01:00" }, NIGHT],
    ["seconds", "BIGINT", [-2, -1, 0, 2], { unit: "s" }, [-2001, -2000, -1500, -1, 0, 1999, 2000]],
    ["fractions", "DECIMAL(9,4)", [1, 1.0005, 2], { unit: "s" }, [999, 1000, 1000.5, 1001]],
    ["texts", "VARCHAR(20)", ["'9:00'", "'10:00'"], { format: "H:mm" }, [0, 33e6, 37e6]],
  ])("as of a time in %s, a lookup gives what a preload does", async (name, column, times, version, asked) => {
    const rows = times.flatMap((time, n) => [`('a', ${time}, ${n})`, ...(n % 2 ? [`('A', ${time}, -1)`] : [])]);
    await run(`CREATE TABLE ${name} (id VARCHAR(9), at ${column}, n INT); INSERT INTO ${name} VALUES ${rows}`);
    const events = ["a", "A", "b"].flatMap((k) => asked.map((ts) => JSON.stringify({ k, ts })));
    const enrichLines = async (options, capacity) => {
      const t = table({ table: name }, { version: { field: "at", ...version }, ...options });
      return (await enrich({ tables: { t }, steps: [{ lookup: "t", by: "k", asOf: "ts" }], capacity }, ...events))
        .lines;
    };
    const expected = await enrichLines({ mode: "preload" });
    expect(new Set(expected.map((line) => JSON.parse(line).t?.n)).size).toBeGreaterThan(2);
    for (const capacity of [1, 100]) expect(await enrichLines({}, capacity)).toEqual(expected);
  });

  test("of a long history, only the versions that are asked for are read", async () => {
    const t = table({ query: "SELECT id, n * 10 AS at FROM offers" }, { version: "at" });
    const times = Array.from({ length: 40 }, (_, i) => i * 601);
    const { pipeline, tableStats } = await start({
      tables: { t: { ...t, requests: { batchSize: 10 } } },
      steps: [
        { lookup: "t", by: "k", asOf: "ts" },
        { lookup: "t", by: "k", into: "latest" },
      ],
      limits: { maxRowsPerKey: 25 },
    });
    const results = await pipeline.enrichAll(times.map((ts) => ({ k: 1, ts })));
    expect(results.map(({ t, latest }) => [t.at, latest.at])).toEqual(times.map((ts) => [ts - (ts % 10), 24_990]));
    expect(tableStats().requests).toBeLessThan(10);
  });

  test("a row that the database refuses is named, and spares its batch", async () => {
    await run("CREATE TABLE short (id INT PRIMARY KEY, name VARCHAR(3))");
    const skipping = table({ table: "short" }, { onBadRow: "skip" });
    const { code, stderr } = await importText(skipping, "rows.csv", "ID,name\n1,a\n2,too long\nx,c\n4,d\n");
    expect(stderr).toMatch(
      /skipped .*rows\.csv:3: .*too long.*\n.*skipped .*rows\.csv:4: .*\nWrote 2 rows .*, and skipped 2\.\n$/,
    );
    expect(code).toBe(3);
    expect(await findRows(skipping, 1, 2, 4)).toEqual(['{"id":1,"name":"a"}', "null", '{"id":4,"name":"d"}']);
    expect(await importText(table({ table: "short" }), "rows.csv", "id,size\n1,2\n")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('rows.csv:2: There is no column "size".'),
    });
  });

  test("a write never lands on another key's row, and changes no value", async () => {
    const id = type === "mysql" ? "INT AUTO_INCREMENT" : "INT GENERATED ALWAYS AS IDENTITY";
    await run(`CREATE TABLE users (id ${id} PRIMARY KEY, email VARCHAR(9) UNIQUE, j JSON)`);
    const rows = [
      '{"id":0,"email":"a","j":"123"}',
      '{"id":1,"email":"b","j":null}',
      '{"id":2,"email":"a"}',
      '{"id":0.6,"email":"c"}',
    ];
    const users = table({ table: "users" }, { onBadRow: "skip" });
    expect((await importText(users, "rows.ndjson", rows.join("\n"))).stderr).toMatch(
      /Wrote 2 rows .*, and skipped 2\./,
    );
    expect(await findRows(users, 0, 1, 2)).toEqual([rows[0], rows[1], "null"]);
  });

  test("with many, rows replace one another by a unique index whose columns they have", async () => {
    await run("CREATE TABLE tags (n SERIAL PRIMARY KEY, id INT, tag INT, UNIQUE (id, tag))");
    const tags = table({ table: "tags" }, { many: true, columns: ["tag"] });
    for (let round = 0; round < 2; round++)
      expect(await importText(tags, "rows.csv", "id,tag\n1,7\n")).toMatchObject({ code: 0 });
    expect(await findRows(tags, 1)).toEqual(['[{"id":1,"tag":7}]']);
  });

  test("a table with an _op column keeps a log, and so stores a delete as a row", async () => {
    await run("CREATE TABLE journal (id INT PRIMARY KEY, _op VARCHAR(9))");
    const t = table({ table: "journal" });
    expect(await importText(t, "rows.csv", "id,_op\n1,delete\n2,d\n")).toMatchObject({ code: 0 });
    expect(await findRows(t, 1, 2)).toEqual(['{"id":1,"_op":"delete"}', '{"id":2,"_op":"d"}']);
  });

  test("a delete ignores the collation, and one that a foreign key forbids spares its batch", async () => {
    await run(`CREATE TABLE parents (id VARCHAR(9) PRIMARY KEY); INSERT INTO parents VALUES ('a'), ('b'), ('c');
      CREATE TABLE children (id VARCHAR(9), FOREIGN KEY (id) REFERENCES parents (id)); INSERT INTO children VALUES ('b')`);
    const t = table({ table: "parents" }, { onBadRow: "skip" });
    expect(await importText(t, "rows.csv", "id,_op\nA,delete\nb,delete\nc,delete\n")).toMatchObject({
      code: 3,
      stderr: expect.stringMatching(/rows\.csv:3: .*foreign key/),
    });
    expect(await findRows(t, "a", "b", "c")).toEqual(['{"id":"a"}', '{"id":"b"}', "null"]);
  });

  test("a delete does not overtake an earlier upsert of another key", async () => {
    await run(`CREATE TABLE staff (id INT PRIMARY KEY, boss INT, FOREIGN KEY (boss) REFERENCES staff (id) ON DELETE CASCADE);
      INSERT INTO staff VALUES (1, NULL), (2, 1), (3, 2)`);
    const t = table({ table: "staff" });
    expect(await importText(t, "rows.csv", "id,boss,_op\n2,,update\n1,,delete\n")).toMatchObject({ code: 0 });
    expect(await findRows(t, 1, 3)).toEqual(["null", '{"id":3,"boss":2}']);
  });

  test("with many, a delete is refused if a value of it would be ignored", async () => {
    await run(`CREATE TABLE labels (id INT, tag INT, note VARCHAR(9), PRIMARY KEY (id, tag));
      INSERT INTO labels VALUES (1, 1, 'a'), (1, 2, 'b')`);
    const t = table({ table: "labels" }, { many: true, onBadRow: "skip" });
    const deletes = [{ tga: 1 }, { note: "a" }, { tag: 2, note: "old" }].map((one) => ({
      id: 1,
      ...one,
      _op: "delete",
    }));
    expect((await importText(t, "rows.ndjson", ndjson(deletes))).stderr).toMatch(
      /There is no column "tga".*\n.*A delete cannot pick rows by "note". Give only the key, or also .*: id, tag\./,
    );
    expect(await findRows(t, 1)).toEqual(['[{"id":1,"tag":1,"note":"a"}]']);
  });

  test("a CHAR key is found with or without its padding, in every mode, on workers and from a snapshot", async () => {
    await run(`CREATE TABLE codes (id CHAR(6), v VARCHAR(6)); INSERT INTO codes VALUES ('AB', 'x'), ('12', 'x')`);
    const events = ndjson(
      [
        ["AB", "x"],
        ["AB    ", "x"],
        ["12 ", "x"],
        [" AB", "x"],
        ["AB", "x "],
      ].map(([id, v]) => ({ id, v })),
    );
    const found = ({ stdout }) => splitLines(stdout).map((line) => JSON.parse(line).t?.id);
    const { port, close } = await relay(getServer().port);
    const source = { table: "codes", url: getServer().url.replace(getServer().port, port) };
    const state = { path: folderWith() };
    const runIn = (mode, workers = "1") => {
      const spec = {
        tables: { t: table(source, { key: ["id", "v"], mode }) },
        steps: [{ lookup: "t", by: ["id", "v"] }],
        state,
      };
      return sidejoin(["run", "-c", fileWith("c.json", JSON.stringify(makeConfig(spec))), "--workers", workers], {
        input: events,
      });
    };
    const expected = ["AB", "AB", "12", undefined, undefined];
    expect(found(await runIn("lookup"))).toEqual(expected);
    expect(found(await runIn("preload", "2"))).toEqual(expected);
    close();
    expect(found(await runIn("preload"))).toEqual(expected);
  });

  test("a UUID finds a binary key that is typed uuid, and without the type draws a warning", async () => {
    const id = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
    await run(`CREATE TABLE uuids (id ${type === "mysql" ? "BINARY(16)" : "bytea"} PRIMARY KEY)`);
    const typed = (mode) => table({ table: "uuids" }, { types: { id: "uuid" }, mode });
    expect(await importText(typed(), "rows.csv", `id\n${id}\n`)).toMatchObject({ code: 0 });
    for (const mode of ["lookup", "preload"]) {
      expect(await findRows(typed(mode), id.toUpperCase(), "nonsense")).toEqual([`{"id":"${id}"}`, "null"]);
      const config = fileWith("c.json", JSON.stringify(makeConfig(specOf(table({ table: "uuids" }, { mode })))));
      const { stderr } = await sidejoin(["run", "-c", config], { input: ndjson([{ k: id }]) });
      expect(stderr).toMatch(/is binary.*types: \{ id: uuid \}/);
    }
  });

  test("floating-point keys are found", async () => {
    await run("CREATE TABLE floats (id FLOAT4, d FLOAT8); INSERT INTO floats VALUES (1.1, 0.00001)");
    for (const [key, value] of [
      ["id", 1.1],
      ["d", 0.00001],
    ]) {
      const rows = await findRows(table({ table: "floats" }, { key }), value, 1e300);
      expect(rows.map((row) => JSON.parse(row))).toEqual([{ id: 1.1, d: 0.00001 }, null]);
    }
  });

  test("a table that would keep a row twice is not written to", async () => {
    expect(await importText(table({ table: "cities" }), "rows.csv", "id\nRome\n")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("the table needs a primary key or a unique index on id."),
    });
  });

  test("check names a missing table, column or index", async () => {
    expect(await check(table({ table: "nope" }))).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/nope.* exist/),
    });
    expect(await check(table({ table: "things" }, { columns: ["nmae"] }))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('There is no column "nmae". Did you mean "name"?'),
    });
    expect(await check(table({ table: "things" }, { key: "name" }))).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/No index starts with name.*CREATE INDEX/),
    });
  });

  test("a table that is dropped is a failure, never a miss", async () => {
    await run("CREATE TABLE doomed (id INT)");
    const { pipeline } = await start(specOf(table({ table: "doomed" })));
    await run("DROP TABLE doomed");
    await expect(pipeline.enrich({ k: 1 })).rejects.toThrow(/doomed.* exist/);
  });
}
