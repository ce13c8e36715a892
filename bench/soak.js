// Runs the sidecar under mixed load for many minutes, while its sources fail and its tables change. Nothing may leak.
import { readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { Client } from "pg";
import { startServer } from "../test/servers/index.js";
import { MAIN, pathOf } from "./contest.js";
import { format, printTable, reportCourse } from "./report.js";
import { startProcess } from "./server-process.js";
import { KEYS, mixedLoad } from "./soak-load.js";

const SAMPLE_MS = 10_000;
/** The sources fail in turn, each time with the next kind of failure. */
const OUTAGE = { everyMs: 60_000, forMs: 8000 };
const RELOAD_MS = 15_000;

export async function soak({ folder, minutes }) {
  const [redis, postgres] = [await startServer("redis"), await startServer("postgres")];
  const exported = join(folder, "export.ndjson");
  await fill(redis, postgres);
  writeExport(exported);
  writeFileSync(join(folder, "soak.json"), JSON.stringify(makeConfig(redis, postgres, exported)));
  process.env.LIVE_HEAP = join(folder, "live-heap");
  const serve = [MAIN, "serve", "-c", join(folder, "soak.json"), "--port", 0, "--grpc-port", 0];
  const server = await startProcess("--import", pathOf("live-heap.js"), ...serve);

  const load = mixedLoad(server);
  const [beganMs, marks, samples] = [performance.now(), [], []];
  const minute = () => (performance.now() - beganMs) / 60_000;
  const every = async (periodMs, offsetMs, work) => {
    for (let turn = 0, dueMs = offsetMs; dueMs <= minutes * 60_000; turn++, dueMs += periodMs) {
      await sleep(beganMs + dueMs - performance.now());
      await work(turn);
    }
  };
  await Promise.all([
    every(SAMPLE_MS, SAMPLE_MS, async () => samples.push({ ...load.takeLatencies(), ...(await readUsage(server)) })),
    every(RELOAD_MS, 0, () => writeExport(exported)),
    every(OUTAGE.everyMs, OUTAGE.everyMs / 2 + 1000, async (turn) => {
      const [source, from] = [[redis, postgres][turn % 2], minute()];
      const [start, end] = turn % 4 < 2 ? [source.kill, source.restart] : [source.freeze, source.thaw];
      await start()
        .then(() => sleep(OUTAGE.forMs))
        .then(end);
      marks.push([from, minute()]);
    }),
  ]);
  const counts = await load.stop();
  const { pipelines, tables } = await (await fetch(`${server.http}/v1/status`)).json();
  await server.stop();
  await Promise.all([redis.stop(), postgres.stop()]);
  report(
    { minutes, marks, samples },
    { ...counts, events: pipelines.p.in, "still pending": pipelines.p.pending, reloads: tables.export.reloads },
  );
}

function makeConfig(redis, postgres, exported) {
  const requests = { timeout: "500ms" };
  const maximumSize = KEYS / 10;
  const lookup = (table) => ({ lookup: table, by: "k", status: `${table}_status`, onError: "pass" });
  return {
    tables: {
      redis: {
        source: { type: "redis", url: redis.url, keyTemplate: "{id}" },
        key: "id",
        requests,
        cache: { maximumSize, expireAfterWrite: "20s", refreshAfterWrite: "10s", invalidate: "source" },
        fallback: "export",
      },
      postgres: {
        source: { type: "postgres", url: postgres.url, table: "things" },
        key: "id",
        requests,
        // Rows expire during an outage, and so are served as stale.
        cache: { maximumSize, expireAfterWrite: OUTAGE.forMs / 2 },
        staleIfError: "1m",
      },
      export: { source: { type: "file", path: exported }, key: "id", reload: { every: RELOAD_MS } },
      pushed: { source: { type: "push" }, key: "id", ttl: "30s" },
    },
    pipelines: { p: { steps: ["redis", "postgres", "export", "pushed"].map(lookup) } },
    state: { path: "state" },
  };
}

const rowOf = (id) => JSON.stringify({ id, name: `thing ${id}`, at: Date.now() });

async function fill(redis, postgres) {
  const client = new Redis(redis.url);
  await client.mset(new Map(Array.from({ length: KEYS }, (_, id) => [id, rowOf(id)])));
  client.disconnect();
  const sql = new Client(postgres.url);
  await sql.connect();
  await sql.query(`CREATE TABLE things (id int PRIMARY KEY, name text);
    INSERT INTO things SELECT id, 'thing ' || id FROM generate_series(0, ${KEYS}) id; ANALYZE things`);
  await sql.query("CHECKPOINT").finally(() => sql.end());
}

function writeExport(path) {
  writeFileSync(`${path}.new`, Array.from({ length: KEYS }, (_, id) => `${rowOf(id)}\n`).join(""));
  renameSync(`${path}.new`, path);
}

/** Reads a process's resource usage. Handles are counted in /proc, which needs Linux. */
async function readUsage({ http, pid }) {
  const metrics = await (await fetch(`${http}/metrics`)).text();
  const resident = /^sidejoin_process_resident_memory_bytes (\d+)/m.exec(metrics)[1] / 2 ** 20;
  const live = readFileSync(process.env.LIVE_HEAP, "utf8") / 2 ** 20;
  const [handles, threads] = ["fd", "task"].map((kind) => readdirSync(`/proc/${pid}/${kind}`).length);
  return { resident, "live heap": live, handles, threads };
}

const PANELS = {
  "Memory, MB": ["resident", "live heap"],
  "Open files and sockets, and threads": ["handles", "threads"],
  "Latency, ms": ["median"],
  "Latency of the slowest, ms. A frozen source holds events for its timeout": ["p99"],
};

/** Every fifth of the run has the same outages, and the first fifth is the warm-up. */
function report({ minutes, marks, samples }, counts) {
  const title = `soak: ${minutes} minutes of mixed load on serve, with its sources' outages shaded`;
  const valuesOf = (name) => samples.map((sample) => sample[name]);
  const panels = Object.entries(PANELS).map(([heading, names]) => ({
    heading,
    lines: names.map((name) => ({ name, values: valuesOf(name) })),
  }));
  reportCourse(title, { minutes, marks, panels });
  const rows = Object.values(PANELS)
    .flat()
    .map((name) => {
      const fifths = [0, 1, 2, 3, 4].map((i) =>
        valuesOf(name).slice((i * samples.length) / 5, ((i + 1) * samples.length) / 5),
      );
      const medians = fifths.map((values) => values.sort((a, b) => a - b)[values.length >> 1]);
      return [
        name,
        ...medians.map((value) => value.toFixed(value < 100 ? 1 : 0)),
        (medians[4] / medians[1]).toFixed(2),
      ];
    });
  printTable(`${title}. Medians by fifth`, ["", 1, 2, 3, 4, 5, "Last to second"], rows);
  printTable("soak: what was done", Object.keys(counts), [Object.values(counts).map(format)]);
}
