// The benchmarks of lookups: in each real store, and in a service whose latency is known.
import { execFileSync } from "node:child_process";
import { copyFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createConnection } from "mysql2/promise";
import { Client } from "pg";
import { getInstallCommand, MYSQL, SERVERS, startServer } from "../test/servers/index.js";
import { contest, MAIN, sidejoin } from "./contest.js";
import { truncateWorkload } from "./workload.js";

const CREATE_TABLE =
  "CREATE TABLE products (id INT PRIMARY KEY, name TEXT, category TEXT, brand TEXT, price_cents INT, in_stock BOOLEAN)";
const LATENCY_MS = 5;

/** For each store, a function that creates an empty table and returns its options. */
const STORES = {
  redis: ({ url }) => ({ source: { type: "redis", url, keyTemplate: "product:{id}" } }),
  async [MYSQL]({ url }) {
    const connection = await createConnection(url);
    await connection.query(CREATE_TABLE).finally(() => connection.end());
    return { source: { type: "mysql", url, table: "products" }, types: { in_stock: "boolean" } };
  },
  async postgres({ url }) {
    const client = new Client(url);
    await client.connect();
    await client.query(CREATE_TABLE).finally(() => client.end());
    return { source: { type: "postgres", url, table: "products" } };
  },
  opensearch: ({ url }) => ({ source: { type: "elasticsearch", url, index: "products", keyTemplate: "{id}" } }),
  async hbase({ url }) {
    const body = JSON.stringify({ name: "products", ColumnSchema: [{ name: "d" }] });
    await fetch(`${url}/products/schema`, { method: "PUT", body, headers: { "content-type": "application/json" } });
    const types = { id: "integer", price_cents: "integer", in_stock: "boolean" };
    return { source: { type: "hbase", url, table: "products", family: "d" }, types };
  },
};

/** Starts a store, if it is installed, imports the products, and passes their table to `use`. */
export async function withStore(name, { folder, products }, use) {
  if (!SERVERS[name].isInstalled()) return console.error(`To measure ${name} too, run: ${getInstallCommand(name)}`);
  const server = await startServer(name);
  try {
    const table = { key: "id", requests: { timeout: "1m" }, ...(await STORES[name](server)) };
    const config = join(folder, "import.json");
    writeFileSync(config, JSON.stringify({ tables: { products: table } }));
    execFileSync(process.execPath, [MAIN, "import", "products", products, "-q", "-c", config]);
    return await use(table, server);
  } finally {
    await server.stop();
  }
}

export async function stores(workload) {
  for (const name of Object.keys(STORES)) {
    await withStore(name, workload, (table) =>
      contest(
        `stores: ${name}`,
        [
          sidejoin(name, table, workload),
          sidejoin("a file", { source: { type: "file", path: workload.products } }, workload),
        ],
        workload,
      ),
    );
  }
}

/** The slower settings get only the first events, so that each takes some seconds. */
export async function latency(workload) {
  const server = await startServer("http", { latencyMs: LATENCY_MS });
  try {
    copyFileSync(workload.products, join(server.folder, "products"));
    const url = `${server.url}/products/id`;
    await fetch(`${url}/1`);
    const contender = (name, events, batchSize, concurrency, cache) => {
      const table = { source: { type: "http", url, batch: true }, requests: { batchSize, concurrency }, cache };
      // With a capacity of one event, not even two events with the same key share a request.
      return sidejoin(name, table, truncateWorkload(workload, events), {
        capacity: batchSize * concurrency === 1 ? 1 : undefined,
      });
    };
    const contenders = [
      contender("all three", Infinity, 500, 8, true),
      contender("concurrency and batching", 1_000_000, 500, 8, false),
      contender("batching", 250_000, 500, 1, false),
      contender("concurrency", 10_000, 1, 8, false),
      contender("the cache", 1500, 1, 1, true),
      contender("one request at a time", 1000, 1, 1, false),
    ];
    await contest(`latency: a service that takes ${LATENCY_MS} ms to answer`, contenders, workload);
  } finally {
    await server.stop();
  }
}
