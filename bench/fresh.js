// Tables that stay fresh: how soon a followed table shows a write, and what an increment costs.
import { setTimeout } from "node:timers/promises";
import { createConnection } from "mysql2/promise";
import { Client } from "pg";
import { open } from "../dist/index.js";
import { startServer } from "../test/servers/index.js";
import { printTable } from "./report.js";

const WRITES = 1000;
/** Meanwhile another connection updates this many rows in each transaction, with a short pause between them. */
const BACKGROUND = { rows: 20, pauseMs: 10 };
const TABLE_TIMES = 5;
const CHANGED_ROWS = 1000;
const INCREMENTS = 9;

const series = {
  mysql: (rows) => `(SELECT seq AS i FROM seq_1_to_${rows}) s`,
  postgres: (rows) => `generate_series(1, ${rows}) i`,
};

async function connectTo(name, { port }) {
  const options = { host: "127.0.0.1", port, user: "test" };
  if (name !== "postgres") return createConnection({ ...options, database: "test", allowPublicKeyRetrieval: true });
  const client = new Client({ ...options, database: "postgres" });
  await client.connect();
  return client;
}

const openTable = (name, { url }, options) =>
  open({
    tables: { t: { source: { type: name === "postgres" ? name : "mysql", url, table: "t" }, key: "id", ...options } },
    pipelines: { p: { steps: [{ lookup: "t", by: "id" }] } },
  });

const percentile = (times, share) => times.toSorted((a, b) => a - b)[Math.ceil(times.length * share) - 1];

export async function follow() {
  const rows = [];
  for (const name of ["mysql", "mariadb", "postgres"]) {
    const server = await startServer(name, { logsChanges: true });
    const [writer, other] = [await connectTo(name, server), await connectTo(name, server)];
    await writer.query("CREATE TABLE t (id int PRIMARY KEY, n int)");
    await writer.query(`INSERT INTO t VALUES ${Array.from({ length: 10_000 }, (_, id) => `(${id}, 0)`)}`);
    const app = await openTable(name, server, { mode: "changelog" });
    const times = [];
    async function keepWriting() {
      for (let from = 1; times.length < WRITES; from = 1 + ((from + 97) % 9000)) {
        await other.query(`UPDATE t SET n = n + 1 WHERE id >= ${from} AND id < ${from + BACKGROUND.rows}`);
        await setTimeout(BACKGROUND.pauseMs);
      }
    }
    const background = keepWriting();
    for (let n = 1; n <= WRITES; n++) {
      const beganMs = performance.now();
      await writer.query(`UPDATE t SET n = ${n} WHERE id = 0`);
      while ((await app.pipeline().enrich({ id: 0 })).t.n !== n) await setTimeout(1);
      times.push(performance.now() - beganMs);
    }
    await background;
    rows.push([name, ...[0.5, 0.99, 1].map((share) => percentile(times, share).toFixed(1))]);
    await Promise.all([app.close(), writer.end(), other.end()]);
    await server.stop();
  }
  printTable(
    "follow: from sending an UPDATE until a followed table gives it",
    ["", "Median, ms", "p99, ms", "Longest, ms"],
    rows,
  );
}

export async function increments(workload) {
  const rowCount = workload.rows * TABLE_TIMES;
  const rows = [];
  for (const name of ["mariadb", "postgres"]) {
    const server = await startServer(name);
    const writer = await connectTo(name, server);
    await writer.query("CREATE TABLE t (id int PRIMARY KEY, name varchar(40), n int, at bigint)");
    await writer.query(
      `INSERT INTO t SELECT i, md5(concat(i)), 0, i FROM ${series[name === "postgres" ? name : "mysql"](rowCount)}`,
    );
    await writer.query("CREATE INDEX by_change ON t (at)");
    await writer.query(name === "postgres" ? "ANALYZE t" : "ANALYZE TABLE t");
    const beganMs = performance.now();
    // The overlap is as large as an increment, so that each also reads the previous one's rows again.
    const app = await openTable(name, server, {
      mode: "preload",
      reload: { every: "500ms", since: "at", overlap: CHANGED_ROWS },
    });
    const fullMs = performance.now() - beganMs;
    const times = [];
    for (let n = 1; n <= INCREMENTS; n++) {
      const changed = Array.from({ length: CHANGED_ROWS }, (_, i) => 1 + n + i * Math.floor(rowCount / CHANGED_ROWS));
      await writer.query(`UPDATE t SET n = ${n}, at = ${rowCount + n * CHANGED_ROWS} WHERE id IN (${changed})`);
      while (app.stats().tables.t.reloads < n) await setTimeout(1);
      times.push(Date.now() - Date.parse(app.stats().tables.t.loadedAt));
      if ((await app.pipeline().enrich({ id: changed.at(-1) })).t.n !== n)
        throw new Error("An increment has lost a row.");
    }
    const medianMs = percentile(times, 0.5);
    rows.push([name, fullMs.toFixed(0), medianMs, `${((medianMs / fullMs) * 100).toFixed(2)}%`]);
    await Promise.all([app.close(), writer.end()]);
    await server.stop();
  }
  const title = `increments: ${CHANGED_ROWS.toLocaleString("en")} changed rows of ${rowCount.toLocaleString("en")}`;
  printTable(title, ["", "A full load, ms", "An increment, ms", "Share"], rows);
}
