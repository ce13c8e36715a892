import { connect } from "node:net";
import { createConnection } from "mysql2/promise";
import { expect, onTestFinished, test } from "vitest";
import { MYSQL } from "../servers/index.js";
import { enrichText, findRows } from "../support/app.js";
import { listen } from "../support/sockets.js";
import { describeStore, importText, PASSWORD } from "./contract.js";
import { describeSql, tableAt } from "./sql.js";

async function run({ port }, sql) {
  const options = {
    host: "127.0.0.1",
    port,
    user: "test",
    password: PASSWORD,
    database: "test",
    multipleStatements: true,
    allowPublicKeyRetrieval: true,
  };
  const connection = await createConnection(options);
  await connection.query(`SET time_zone = '+00:00'; ${sql}`).finally(() => connection.end());
}

const store = {
  server: MYSQL,
  hasMany: true,
  hasPassword: true,
  supportsCaseless: true,
  sourceOf: ({ url }, table) => ({ type: "mysql", url, table }),
  create: (server) =>
    run(
      server,
      `CREATE TABLE things (
         id VARCHAR(100) COLLATE utf8mb4_bin PRIMARY KEY, big BIGINT, price DECIMAL(20,2), at TIMESTAMP(6) NULL, name TEXT, ok BOOLEAN);
       CREATE TABLE pairs (shop INT, sku VARCHAR(20), name TEXT, PRIMARY KEY (shop, sku));
       CREATE TABLE offers (id INT, n INT, PRIMARY KEY (id, n))`,
    ),
};

describeStore(MYSQL, store, (getServer) => {
  const table = (source, options) => tableAt(getServer(), "mysql", source, options);
  describeSql("mysql", getServer, (sql) => run(getServer(), sql));

  test("each of its types has its JSON form", async () => {
    await run(
      getServer(),
      `CREATE TABLE kinds (id DATETIME(3), u BIGINT UNSIGNED, f FLOAT, z INT(4) ZEROFILL, b BIT(9), d DATE, t TIME, y YEAR,
         j JSON, x VARBINARY(9), e ENUM('a'), c CHAR(4));
       INSERT INTO kinds VALUES ('2024-07-01 08:00:00.500', 18446744073709551615, 1.1, 7, 257, '2024-03-01', '01:02:03', 2024,
         '{"n": [9007199254740993]}', X'00ff', 'a', 'ab')`,
    );
    const rest = `"u":18446744073709551615,"f":1.1,"z":7,"b":257,"d":"2024-03-01","t":"01:02:03","y":2024,"j":{"n":[9007199254740993]},"x":"AP8=","e":"a","c":"ab"}`;
    for (const [zone, id] of [
      [undefined, "2024-07-01T08:00:00.5"],
      ["Europe/Berlin", "2024-07-01T06:00:00.5Z"],
    ]) {
      expect(await findRows(table({ table: "kinds", zone }), id, "soon")).toEqual([`{"id":"${id}",${rest}`, "null"]);
    }
    expect(await findRows(table({ table: "kinds" }, { key: "x", columns: [] }), "AP8=")).toEqual(['{"x":"AP8="}']);
  });

  test("a FLOAT keeps all the digits that it has, also as a key", async () => {
    await run(
      getServer(),
      "CREATE TABLE singles (id FLOAT, f FLOAT, p FLOAT(7,2)); INSERT INTO singles VALUES (1234567, 123456.78, 1.1)",
    );
    for (const mode of ["lookup", "preload"]) {
      expect(await findRows(table({ table: "singles" }, { mode }), 1234567, 1234570)).toEqual([
        '{"id":1234567,"f":123456.78,"p":1.10}',
        "null",
      ]);
    }
  });

  test("the server's defaults neither lose a write nor cut a scan short", async () => {
    await run(getServer(), "CREATE TABLE kept (id INT PRIMARY KEY)");
    await run(getServer(), "SET GLOBAL autocommit = 0, GLOBAL sql_select_limit = 1");
    onTestFinished(() => run(getServer(), "SET GLOBAL autocommit = 1, GLOBAL sql_select_limit = DEFAULT"));
    expect(await importText(table({ table: "kept" }), "rows.csv", "id\n1\n2\n")).toMatchObject({ code: 0 });
    expect(await findRows(table({ table: "kept" }, { mode: "preload" }), 1, 2)).toEqual(['{"id":1}', '{"id":2}']);
  });

  test("every SET has only literals, as Doris and StarRocks demand, and a write keeps the server's modes", async () => {
    let sent = "";
    const port = await listen((client) => {
      client.pipe(connect(getServer().port, "127.0.0.1").on("error", () => {})).pipe(client);
      client.on("data", (bytes) => {
        sent += bytes;
      });
    });
    await run(getServer(), "CREATE TABLE modes (id INT PRIMARY KEY)");
    const t = table({ table: "modes", url: getServer().url.replace(getServer().port, port) });
    expect(await findRows(t, 1)).toEqual(["null"]);
    expect(sent).not.toContain("sql_mode");
    expect(await importText(t, "rows.csv", "id\n1\n")).toMatchObject({ code: 0 });
    expect(sent).toMatch(/SET sql_mode = '[A-Z_,]*NO_ENGINE_SUBSTITUTION,STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO'/);
  });

  test("a collation adds no match but draws a warning, and an emoji cannot fail a latin1 column", async () => {
    await run(
      getServer(),
      "CREATE TABLE old (id VARCHAR(9) CHARACTER SET latin1 PRIMARY KEY); INSERT INTO old VALUES ('Abc'), ('é')",
    );
    const spec = { tables: { t: table({ table: "old" }) }, steps: [{ lookup: "t", by: "k", into: "k" }] };
    const { lines, warnings } = await enrichText(spec, '{"k":"abc"}\n{"k":"😀"}\n{"k":"é"}\n');
    expect(lines).toEqual(['{"k":null}', '{"k":null}', '{"k":{"id":"é"}}']);
    expect(warnings).toEqual([expect.stringMatching(/"Abc".*set match: caseless\.$/)]);
  });
});
