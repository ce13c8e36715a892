// The SQL databases that keep a change log, and a random writer for the tests that keep a table fresh.
import { createConnection } from "mysql2/promise";
import { Client } from "pg";
import { expect } from "vitest";
import { findRows } from "../support/app.js";

async function connectMysql({ port }) {
  const options = {
    host: "127.0.0.1",
    port,
    user: "test",
    database: "test",
    multipleStatements: true,
    allowPublicKeyRetrieval: true,
  };
  const connection = await createConnection(options);
  connection.on("error", () => {});
  await connection.query("SET time_zone = '+00:00'");
  return { query: async (sql) => (await connection.query(sql))[0], end: async () => connection.destroy() };
}

async function connectPostgres({ port }) {
  const client = new Client({ host: "127.0.0.1", port, user: "test", database: "postgres" });
  client.on("error", () => {});
  await client.connect();
  return { query: async (sql) => (await client.query(sql)).rows, end: () => client.end() };
}

const MYSQL = { type: "mysql", connect: connectMysql, time: "TIMESTAMP(6) NULL" };
export const DATABASES = {
  mariadb: MYSQL,
  mysql: MYSQL,
  postgres: { type: "postgres", connect: connectPostgres, time: "timestamptz" },
};

/** Runs statements on a connection of their own. */
export async function runSql(name, server, sql) {
  const connection = await DATABASES[name].connect(server);
  return connection.query(sql).finally(() => connection.end());
}

export const IDS = Array.from({ length: 120 }, (_, i) => i);

/** Keeps changing a table `(id, n, at)` until it is stopped, through any outage. Some transactions commit late. */
export function keepWriting(name, server, table, random, { deletes }) {
  let isStopped = false;
  const NOW = "CURRENT_TIMESTAMP(6)";
  const nextStatement = () => {
    const [id, other, n] = [random.pick(IDS), random.pick(IDS), random.int(0, 1e6)];
    return random.pick([
      `INSERT INTO ${table} (id, n, at) VALUES (${id}, ${n}, ${NOW})`,
      `UPDATE ${table} SET n = ${n}, at = ${NOW} WHERE id BETWEEN ${id} AND ${id + 3}`,
      ...(deletes
        ? [`DELETE FROM ${table} WHERE id = ${id}`, `UPDATE ${table} SET id = ${other} WHERE id = ${id}`]
        : []),
    ]);
  };
  async function write(connection) {
    await connection.query("BEGIN");
    const isValid = await connection.query(nextStatement()).then(
      () => true,
      () => false,
    );
    await new Promise((resolve) => setTimeout(resolve, random.pick([0, 0, 1, 60])));
    await connection.query(isValid && random.chance(0.9) ? "COMMIT" : "ROLLBACK");
  }
  async function work() {
    while (!isStopped) {
      const connection = await DATABASES[name].connect(server).catch(() => undefined);
      try {
        while (!isStopped) await write(connection);
      } catch {
        await new Promise((resolve) => setTimeout(resolve, 50));
      }
      await connection?.end().catch(() => {});
    }
  }
  const writers = Promise.all([work(), work()]);
  return () => {
    isStopped = true;
    return writers;
  };
}

/** Waits until `read` gives, for every key, what a direct lookup does. Returns those rows. */
export async function expectToEqualDatabase({ source, key, types }, keys, read) {
  const expected = await findRows({ source, key, types, cache: false }, ...keys);
  await expect.poll(read, { timeout: 30_000, interval: 20 }).toEqual(expected);
  return expected;
}
