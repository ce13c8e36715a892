import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { launch, sidejoin } from "../support/command.js";
import { folderWith, ndjson, ROOT, splitLines } from "../support/files.js";
import { createClient } from "../support/sidecar.js";

const file = (path) => ({ type: "file", path });
const createProject = (pipeline, files) =>
  folderWith({ "sidejoin.json": JSON.stringify({ pipelines: { p: pipeline } }), ...files });

async function example(name, pipeline = "") {
  const { code, stdout } = await sidejoin(`run ${pipeline}`.trim(), { cwd: join(ROOT, "examples", name) });
  expect(code).toBe(0);
  return splitLines(stdout).map((line) => JSON.parse(line));
}

test("examples/shipments: both ends of an interval count, and not a millisecond more", async () => {
  expect(
    (await example("shipments")).map(({ left, right, product }) => [left.id, right?.parcel, product.name]),
  ).toEqual([
    [1, "A", "Kettle"],
    [1, "B", "Kettle"],
    [2, undefined, "Teapot"],
  ]);
});

test.each([
  ["sliding", ["(0,0) in [-1,1)", "(0,0) in [0,2)", "(1,0) in [0,2)"]],
  ["sessions", ["(1,0) in [0,3)", "(2,0) in [0,3)"]],
])("examples/windows: %s", async (pipeline, expected) => {
  const results = await example("windows", pipeline);
  expect(results.map(({ left, right, window }) => `(${left.n},${right.n}) in [${window.start},${window.end})`)).toEqual(
    expected,
  );
});

test("examples/receipts: a push is undelivered, and then delivered; a receipt that comes first gives one result", async () => {
  expect(await example("receipts")).toEqual([
    { id: "a", state: "undelivered" },
    { id: "a", state: "delivered", elapsedMs: 2000 },
    { id: "b", state: "delivered", elapsedMs: 0 },
    { id: "c", state: "undelivered" },
  ]);
});

test("both events keep their bytes, a side may be standard input, and a bad event names its side and its line", async () => {
  const cwd = createProject(
    { join: { type: "regular", left: { by: "k" }, right: { input: file("r.json"), by: "k" } } },
    { "r.json": '[\n  {\n    "k": 42.0,\n    "s": "\\u00e9"\n  }\n]' },
  );
  const { code, stdout, stderr } = await sidejoin("run", {
    cwd,
    input: '{"k":{}}\n {"k": "42", "n":9007199254740993} \n',
  });
  expect([code, stdout]).toEqual([
    3,
    '{"left":{"k": "42", "n":9007199254740993},"right":{"k":42.0,"s":"\\u00e9"},"_op":"insert"}\n',
  ]);
  expect(JSON.parse(splitLines(stderr)[0])._error).toMatchObject({ code: "invalid-key", side: "left", line: 1 });
  expect(stderr).toMatch(/3 events in .*: 2 processed, 1 rejected\. 1 result\.\n {2}join {2}2 left, 1 right\n$/);
});

test("two CSVs give a CSV, with the columns of both even if the first result has one", async () => {
  const side = (path, by) => ({ input: file(path), by, time: "day" });
  const cwd = createProject(
    {
      join: {
        type: "interval",
        how: "left",
        between: [0, 0],
        left: side("l.csv", "Cust. No."),
        right: side("r.csv", "id"),
      },
    },
    { "l.csv": "Cust. No.;Day\n1;2024-03-01\n2;2024-03-03\n", "r.csv": "ID,day\n9,2024-03-02\n2,2024-03-03\n" },
  );
  expect((await sidejoin("run --format csv", { cwd })).stdout).toBe(
    "left.Cust. No.,left.day,right.id,right.day\n1,2024-03-01,,\n2,2024-03-03,2,2024-03-03\n",
  );
});

test("a rerun gives the same bytes, whatever the capacity", async () => {
  const events = (step) =>
    ndjson(Array.from({ length: 20_000 }, (_, i) => ({ k: (i * step) % 1001, ts: i - (i % 7) })));
  const side = (path) => ({ input: file(path), by: "k", time: { field: "ts", maxDelay: 3 } });
  const join = {
    type: "window",
    how: "full",
    window: { type: "sliding", size: 900, slide: 450 },
    left: side("l.ndjson"),
    right: side("r.ndjson"),
  };
  const runs = [10_000, 7].map((capacity) =>
    sidejoin("run -q", { cwd: createProject({ join, capacity }, { "l.ndjson": events(3), "r.ndjson": events(7) }) }),
  );
  const [first, second] = await Promise.all(runs);
  expect([first.code, first.stdout.length > 1e6, first.stdout === second.stdout]).toEqual([0, true, true]);
});

test("a join that never matches draws a warning with a key of each side", async () => {
  const cwd = createProject(
    { join: { type: "regular", left: { by: "k" }, right: { input: file("r.json"), by: "id" } } },
    { "r.json": '{"k":1}' },
  );
  expect((await sidejoin("run -q", { cwd, input: '{"k":1}' })).stderr).toBe(
    'warning: The join never matched. The left has keys such as "1". No right event has a value at id.\n',
  );
});

test("an output may not be either side, and -i needs a side without an input", async () => {
  const side = (path) => ({ input: file(path), by: "k" });
  const cwd = createProject(
    { join: { type: "pair", left: side("l.json"), right: side("r.json") } },
    { "l.json": "{}", "r.json": "{}" },
  );
  for (const flags of ["-o r.json", "-i l.json"]) expect((await sidejoin(`run ${flags}`, { cwd })).code).toBe(2);
  expect(readFileSync(join(cwd, "r.json"), "utf8")).toBe("{}");
});

test("serve runs a join of its own, and shows its state", async () => {
  const side = (path) => ({ input: file(path), by: "k", time: "ts" });
  const pipeline = {
    join: { type: "interval", between: [0, "1h"], left: side("l.ndjson"), right: side("-") },
    output: file("out.ndjson"),
  };
  const { child, seen, ended } = launch("serve --port 0 --grpc-port false", {
    cwd: createProject(pipeline, { "l.ndjson": '{"k":1,"ts":1000}\n' }),
  });
  child.stdin.write(
    ndjson([
      { k: 1, ts: 2000 },
      { k: 1, ts: 0 },
    ]),
  );
  await expect.poll(() => seen.stderr).toContain('"code":"late"');
  const { send, status } = createClient(JSON.parse(splitLines(seen.stderr)[0]).http);
  expect((await status()).pipelines.p.join).toMatchObject({
    left: { in: 1, held: 1 },
    right: { late: 1, watermark: "1970-01-01T00:00:02Z" },
  });
  const { body } = await send("/metrics");
  for (const line of [
    'held_events{pipeline="p",side="left"} 1',
    'late_total{pipeline="p",side="right"} 1',
    'watermark_seconds{pipeline="p",side="right"} 2',
  ]) {
    expect(body).toContain(`sidejoin_join_${line}\n`);
  }
  expect((await send("/v1/pipelines/p/enrich", "{}")).status).toBe(409);
  child.kill();
  expect((await ended).code).toBe(0);
});
