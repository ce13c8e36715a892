// Tables that change: lookups as of a time, a table on disk, and how soon a cache shows a write.
import { createReadStream, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { Redis } from "ioredis";
import { open } from "../dist/index.js";
import { startServer } from "../test/servers/index.js";
import { contest, sidejoin } from "./contest.js";
import { duckdb } from "./peers.js";
import { printTable } from "./report.js";
import { createRandom, writeLines, writeProducts, writeVersions } from "./workload.js";

const DISK_TIMES = 20;
const HEAP_CAP = "--max-old-space-size=256";
const WRITES = 500;

export async function asof(workload) {
  const path = writeVersions(join(workload.folder, "versions.ndjson"), workload);
  const histories = new Map();
  for (const line of readFileSync(path, "utf8").split("\n").slice(0, -1)) {
    const id = Number.parseInt(line.slice('{"id":'.length), 10);
    if (histories.get(id)?.push(line) === undefined) histories.set(id, [line]);
  }
  const sinceOf = (line) => Number.parseInt(line.slice(line.lastIndexOf(":") + 1), 10);
  const rowOf = ({ product_id, ts }) =>
    JSON.parse(histories.get(product_id)?.findLast((line) => sinceOf(line) <= ts) ?? "null");
  const versioned = (mode) =>
    sidejoin(`asOf, ${mode}`, { source: { type: "file", path }, version: "since", mode }, workload, {
      step: { asOf: "ts" },
    });
  const contenders = [versioned("preload"), versioned("changelog"), ...duckdb(path, workload, "asof")].map((one) => ({
    ...one,
    rowOf,
  }));
  const plain = sidejoin("plain, preload", { source: { type: "file", path: workload.products } }, workload);
  await contest("asof: each view gets its product as it was at the view's time", [...contenders, plain], workload);
  rmSync(path);
}

/** The views are spread evenly over the rows, so that no part of the table is favoured. */
export async function disk(workload) {
  const { folder } = workload;
  const [rows, events] = [workload.rows * DISK_TIMES, Math.ceil(workload.events / 5)];
  const path = writeProducts(join(folder, "large.ndjson"), rows);
  const { below } = createRandom(3);
  const ids = Array.from({ length: events }, () => 1 + below(rows));
  const views = writeLines(join(folder, "large-views.ndjson"), events, (seq) => ({ seq, product_id: ids[seq] }));
  const wanted = new Map(ids.map((id) => [id, ""]));
  let id = 0;
  for await (const line of createInterface({ input: createReadStream(path) }))
    if (wanted.has(++id)) wanted.set(id, Buffer.from(line));
  const rowOf = ({ product_id }) => JSON.parse(wanted.get(product_id));
  const state = { path: join(folder, "disk-state") };
  const contender = (name, storage) => {
    const { args, ...rest } = sidejoin(
      name,
      { source: { type: "file", path }, storage },
      { ...workload, views, events },
      storage && { state },
    );
    return { ...rest, args: [HEAP_CAP, ...args], rowOf };
  };
  const contenders = [
    contender("on disk, loading", "disk"),
    contender("on disk, after a restart", "disk"),
    contender("in memory, loading"),
  ];
  await contest(`disk: ${rows.toLocaleString("en")} rows, with ${HEAP_CAP}`, contenders, { ...workload, rounds: 1 });
  for (const made of [path, views, state.path]) rmSync(made, { recursive: true });
}

export async function invalidation() {
  const server = await startServer("redis");
  const redis = new Redis(server.url);
  const t = {
    source: { type: "redis", url: server.url, keyTemplate: "p:{id}" },
    key: "id",
    cache: { invalidate: "source" },
  };
  const app = await open(
    { tables: { t }, pipelines: { p: { steps: [{ lookup: "t", by: "id" }] } } },
    { onWarning() {} },
  );
  const turn = () => new Promise(setImmediate);
  let count = 0;
  /** Times a write from its sending until a lookup returns it. The old row is cached beforehand. */
  async function timeWrite(cuts) {
    for (const hits = app.stats().tables.t.cacheHits; app.stats().tables.t.cacheHits === hits; await turn())
      await app.pipeline().enrich({ id: 1 });
    const [beganMs, v] = [performance.now(), ++count];
    const written = (cuts ? redis.multi().client("KILL", "TYPE", "pubsub") : redis.multi())
      .set("p:1", `{"v":${v}}`)
      .exec();
    while ((await app.pipeline().enrich({ id: 1 })).t?.v !== v) await turn();
    const tookMs = performance.now() - beganMs;
    return written.then(() => tookMs);
  }
  const rows = [];
  for (const [name, cuts] of [
    ["Connected", false],
    ["Just as the connection is cut", true],
    ["After it has returned", false],
  ]) {
    const times = [];
    while (times.length < (cuts ? WRITES / 10 : WRITES)) times.push(await timeWrite(cuts));
    times.sort((a, b) => a - b);
    rows.push([name, times.length, ...[times[times.length >> 1], times.at(-1)].map((ms) => ms.toFixed(1))]);
  }
  printTable(
    "invalidation: from a write to Redis until a cached table gives it",
    ["", "Writes", "Median, ms", "Longest, ms"],
    rows,
  );
  redis.disconnect();
  await app.close();
  await server.stop();
}
