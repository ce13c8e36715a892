import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { enrichText } from "../support/app.js";
import { sidejoin } from "../support/command.js";
import { folderWith, ROOT, splitLines } from "../support/files.js";

const FILES = {
  "products.csv": "sku,name,price\nK,Kettle,24.10\n",
  "orders.csv": "id,sku,qty,user.mail\n1,K,3,a@x\n2,K,0,b@x\n3,Z,1,c@x\n",
};
const run = (args, files = {}, input = "") =>
  sidejoin(["run", "-q", ...args], { cwd: folderWith({ ...FILES, ...files }), input });
const withSteps = (steps) => ({
  "sidejoin.yaml": `tables: { p: { source: { type: file, path: products.csv }, key: sku } }\npipelines:\n  p:\n    steps:\n${steps.map((step) => `      - ${step}\n`).join("")}`,
});

test("--where and --select follow the lookups, with CSV in and out", async () => {
  const select = "id, `user.mail`, CONCAT(name, ', x') AS what, qty * price AS total";
  const { stdout } = await run([
    "--table",
    "products.csv",
    "--by",
    "sku",
    "--fields",
    "name,price",
    "--where",
    "qty > 0",
    "--select",
    select,
    "-i",
    "orders.csv",
    "--format",
    "csv",
  ]);
  expect(stdout).toBe('id,user.mail,what,total\n1,a@x,"Kettle, x",72.30\n3,c@x,,\n');
});

test("--where and --select need no table, and point at a mistake", async () => {
  expect((await run(["--where", "a > 1", "--select", "b.c"], {}, '{"a":2,"b":{"c":1,"d":2}}\n{"a":1}\n')).stdout).toBe(
    '{"b":{"c":1}}\n',
  );
  expect(await run(["--select", "a, b + 1"])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/a, b \+ 1\n {7}\^\n.*needs a name/),
  });
  expect(await run(["--where", "a >"])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("--where is not a valid expression"),
  });
});

test("steps read, write and drop a CSV's dotted columns, and a YAML number keeps its digits", async () => {
  const steps = [
    "where: user.mail <> 'b@x'",
    "set: { user.mail: UPPER(user.mail), fee: 1.50, copy: user.mail }",
    "drop: [sku, qty]",
  ];
  const { stdout } = await run(["-i", "orders.csv", "--format", "csv"], withSteps(steps));
  expect(stdout).toBe("id,user.mail,fee,copy\n1,A@X,1.50,A@X\n3,C@X,1.50,C@X\n");
});

test.each([
  [["select: [id, r.name]"], "id,r.name", "3,"],
  [["drop: [sku, qty, user.mail, r.price]"], "id,r.sku,r.name", "3,,"],
  [["select: { row: r, r: r.name }"], "row.sku,row.name,row.price,r", ",,,"],
  [["select: [id]", "{ set: { never: 1 }, when: id = 0 }"], "id,never", "3,"],
  [["select: [id]", "{ lookup: p, by: id, into: q, when: id = 0 }"], "id,q.sku,q.name,q.price", "3,,,"],
  [["select: { id: id, 2026: id * 2, '`a b`': 1 }"], "id,2026,a b", "3,6,1"],
])("after a lookup, %j gives the CSV header %s", async (steps, header, miss) => {
  const { stdout } = await run(
    ["-i", "orders.csv", "--format", "csv"],
    withSteps(["{ lookup: p, by: sku, into: r }", ...steps]),
  );
  expect([splitLines(stdout)[0], splitLines(stdout)[3]]).toEqual([header, miss]);
});

test("a CSV without results has the header that the steps would give", async () => {
  const { stdout } = await run(
    ["-i", "orders.csv", "--format", "csv"],
    withSteps(["where: qty > 9", "select: { n: id }"]),
  );
  expect(stdout).toBe("n\n");
});

test.each([1, 2])("likely typos draw warnings, on %i threads", async (workers) => {
  const files = {
    ...withSteps(["{ lookup: p, by: UPPER(sku) }", "where: qty > 0 OR qyt > 0"]),
    "in.ndjson": '{"sku":"k","qty":1}\n'.repeat(30_000),
  };
  const { stdout, stderr } = await run(["-i", "in.ndjson", "--workers", String(workers)], files);
  expect(splitLines(stdout)).toHaveLength(30_000);
  expect(stderr).toMatch(/by: \{ expr: "UPPER\(sku\)" \}.*steps\[1\] reads qyt, which no event has/s);
});

test("a key that looks like a call, and is no column of the CSV, points to expr", async () => {
  const { stderr } = await run(["-i", "orders.csv"], withSteps(["{ lookup: p, by: UPPER(sku) }"]));
  expect(stderr).toMatch(/no column "UPPER\(sku\)". Use one of: id, sku.*by: \{ expr: "UPPER\(sku\)" \}/);
});

test("a syntax error has the file, the line and a caret", async () => {
  const { stderr } = await run([], withSteps(["where: a > 1", "set: { b: a +* 2 }"]));
  expect(stderr).toMatch(/sidejoin.yaml:6: .*\n {4}a \+\* 2\n {7}\^/);
});

const PAGE = readFileSync(join(ROOT, "docs/expressions.md"), "utf8");
const [config, event, result] = Array.from(PAGE.matchAll(/^```(?:yaml|json)\n(.*?)^```/gms), ([, text]) => text);

test("the manual's pipeline gives the result that it shows", async () => {
  const { stdout } = await run([], { "sidejoin.yaml": config }, event);
  expect(stdout).toBe(result);
});

test.each(
  Array.from(PAGE.matchAll(/`([^`\n]+)` → `([^`\n]+)`/g), ([, sql, json]) => [sql.replaceAll("\\|", "|"), json]),
)("the manual's example %s gives %s", async (sql, json) =>
  expect((await enrichText({ steps: [{ select: { v: sql } }] }, event)).lines).toEqual([`{"v":${json}}`]),
);
