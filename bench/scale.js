// Checks that ten times the work takes about ten times as long, for each way in which work can grow.
import { execFileSync } from "node:child_process";
import { closeSync, openSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { SERVERS, startServer } from "../test/servers/index.js";
import { MAIN, time } from "./contest.js";
import { format, printTable } from "./report.js";

const range = (length, make) => Array.from({ length }, (_, i) => make(i));
const lookup = { lookup: "t", by: "k" };
const fileTable = (path, more) => ({ t: { source: { type: "file", path }, key: "id", ...more } });
const event = (i) => `{"n":${i},"k":${(i + 1) % 1000},"page":"/products/${i}"}`;
const row = (i) => `{"id":${i},"name":"product ${i}"}`;
const cells = (count, make) => range(count, make).join();
const sheet = (key, columns, rows) => [
  rows + 1,
  (i) => (i === 0 ? `${key},${cells(columns, (c) => `c${c}`)}` : `${i - 1},${cells(columns, String)}`),
];
const members = (count, make) => Object.fromEntries(range(count, make));

/** A case is a base size, and a function from a size to a pipeline and its files. A file is `[lines, makeLine]`. */
const casesOf = (redis) => ({
  events: [1_000_000, (n) => ({ files: { "in.ndjson": [n, event] } })],
  "events, through a map": [
    100_000,
    (n) => ({
      files: { "in.ndjson": [n, event], "map.mjs": [1, () => "export default (e) => e"] },
      steps: [{ map: "map.mjs" }],
    }),
  ],
  "keys, preloaded": [500_000, (n) => ({ files: { "t.ndjson": [n, row] } })],
  "keys, in a changelog": [
    200_000,
    (n) => ({ files: { "t.ndjson": [n, row] }, tables: fileTable("t.ndjson", { mode: "changelog" }) }),
  ],
  ...(redis && {
    "keys, through a cache": [
      100_000,
      (n) => ({
        files: { "in.ndjson": [n, (i) => `{"k":${i}}`], "t.ndjson": [n, row] },
        imports: "t.ndjson",
        tables: { t: { source: { type: "redis", url: redis.url, keyTemplate: "{id}" }, key: "id" } },
      }),
    ],
  }),
  "keys, in one event": [
    30_000,
    (n) => ({
      files: { "in.ndjson": [30, () => `{"a":[${cells(n, (i) => `{"k":${i % 1000}}`)}]}`] },
      steps: [{ lookup: "t", by: "a[*].k", into: "a[*].t" }],
    }),
  ],
  "versions of one key": [
    200_000,
    (n) => ({
      files: { "t.ndjson": [n, (i) => `{"id":1,"at":${n - i}}`] },
      tables: fileTable("t.ndjson", { mode: "changelog", version: { field: "at", unit: "ms" } }),
    }),
  ],
  "columns of an event": [
    100,
    (n) => ({ files: { "in.ndjson": [100_000, (i) => `{${cells(n, (c) => `"c${c}":1`)},"k":${i % 1000}}`] } }),
  ],
  "columns of a CSV, read and written": [
    100,
    (n) => ({ files: { "in.csv": sheet("k", n, 20_000) }, input: "in.csv", output: "out.csv" }),
  ],
  "columns of a table, each named and typed": [
    100,
    (n) => ({
      files: { "t.csv": sheet("id", n, 5000) },
      tables: fileTable("t.csv", { columns: range(n, (c) => `c${c}`), types: members(n, (c) => [`c${c}`, "integer"]) }),
    }),
  ],
  "columns that a step copies": [
    30,
    (n) => ({
      files: { "t.csv": sheet("id", n, 1000), "in.ndjson": [50_000, event] },
      tables: fileTable("t.csv"),
      steps: [{ ...lookup, fields: range(n, (c) => `c${c}`) }],
    }),
  ],
  steps: [
    10,
    (n) => ({ files: { "in.ndjson": [200_000, event] }, steps: range(n, (i) => ({ ...lookup, into: `r${i}` })) }),
  ],
  "steps, each by the last one's row": [
    3,
    (n) => ({
      files: { "in.ndjson": [300_000, event] },
      steps: range(n, (i) => ({ ...lookup, by: i === 0 ? "k" : `r${i - 1}.id`, into: `r${i}` })),
    }),
  ],
});

export async function scale({ folder, rounds }) {
  const redis = SERVERS.redis.isInstalled() ? await startServer("redis") : undefined;
  const startUp = await measureSeconds({}, folder, rounds * 2);
  const rows = [];
  for (const [name, [baseSize, make]] of Object.entries(casesOf(redis))) {
    const small = (await measureSeconds(make(baseSize), folder, rounds)) - startUp;
    const large = (await measureSeconds(make(baseSize * 10), folder, rounds)) - startUp;
    rows.push([name, format(baseSize), small.toFixed(2), large.toFixed(2), (large / small).toFixed(1)]);
  }
  await redis?.stop();
  printTable("scale: seconds on one thread, less start-up", ["", "Usual", "Seconds", "At ten times", "Ratio"], rows);
}

/** Returns the seconds that the fastest of several runs took. */
async function measureSeconds(spec, folder, rounds) {
  const { files, tables = fileTable("t.ndjson"), steps = [lookup], input = "in.ndjson", output = "out.ndjson" } = spec;
  for (const [name, [count, lineOf]] of Object.entries({
    "in.ndjson": [1, event],
    "t.ndjson": [1000, row],
    ...files,
  })) {
    const file = openSync(join(folder, name), "w");
    for (let from = 0; from < count; from += 1000)
      writeSync(file, `${range(Math.min(1000, count - from), (i) => lineOf(from + i)).join("\n")}\n`);
    closeSync(file);
  }
  const ends = { input: { type: "file", path: input }, output: { type: "file", path: output } };
  const config = join(folder, "scale.json");
  writeFileSync(config, JSON.stringify({ tables, pipelines: { p: { steps, ...ends } } }));
  if (spec.imports)
    execFileSync(process.execPath, [MAIN, "import", "t", join(folder, spec.imports), "-q", "-c", config]);
  const runs = [];
  while (runs.length < rounds)
    runs.push(await time({ name: "sidejoin", args: [MAIN, "run", "-q", "--workers", 1, "-c", config], events: 1 }));
  return 1 / Math.max(...runs.map(({ rate }) => rate));
}
