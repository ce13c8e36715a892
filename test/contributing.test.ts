// Adds the kinds that CONTRIBUTING.md shows to a copy of the source, as a contributor would, and runs the result.
import { execFile } from "node:child_process";
import { appendFileSync, cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { isAbsolute, join } from "node:path";
import { promisify } from "node:util";
import { build } from "rolldown";
import { afterAll, beforeAll, expect, test } from "vitest";
import { ROOT } from "./support/files.js";
import { serve } from "./support/web.js";

const copy = mkdtempSync(join(tmpdir(), "sidejoin-contributing-"));
const main = join(copy, "build/cli/main.mjs");
const node = (...args) => promisify(execFile)(process.execPath, args, { cwd: copy });

beforeAll(async () => {
  const guide = readFileSync(join(ROOT, "CONTRIBUTING.md"), "utf8");
  for (const name of ["src", "package.json", "tsconfig.json"])
    cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  for (const name of ["node_modules", "dist"]) symlinkSync(join(ROOT, name), join(copy, name));
  for (const [, path, code] of guide.matchAll(/^```ts\n\/\/ (\S+)\n(.*?)^```/gms))
    writeFileSync(join(copy, path), code);
  for (const [, path, line] of guide.matchAll(/^In `(\S+)`: `(export .*)`$/gm))
    appendFileSync(join(copy, path), `${line}\n`);
  const external = (id) => !id.startsWith(".") && !isAbsolute(id);
  const output = { dir: join(copy, "build/cli"), entryFileNames: "main.mjs" };
  await build({ input: join(copy, "src/cli/main.ts"), platform: "node", external, output });
});
afterAll(() => rmSync(copy, { recursive: true }));

function run(pipeline, tables = {}) {
  writeFileSync(join(copy, "sidejoin.json"), JSON.stringify({ tables, pipelines: { p: pipeline } }));
  return node(main, "run", "-q");
}

const sequence = (count) => ({ type: "sequence", count });

test("the examples pass the type checker", async () => {
  expect((await node("node_modules/typescript/bin/tsc", "--noEmit").catch((error) => error)).stdout).toBe("");
});

test("the input, the step and the sink work together", async () => {
  const { stdout } = await run({ input: sequence(95), steps: [{ sample: 10 }], output: { type: "count" } });
  expect(stdout).toBe("10\n");
});

test("the format is written and read, by the file's name", async () => {
  const file = { type: "file", path: "events.jsonseq" };
  await run({ input: sequence(2), steps: [], output: file });
  expect(readFileSync(join(copy, file.path), "utf8")).toBe('\x1e{"n":0}\n\x1e{"n":1}\n');
  expect((await run({ input: file, steps: [] })).stdout).toBe('{"n":0}\n{"n":1}\n');
});

test("the source gives a row, a miss and an outage", async () => {
  const statuses = { "/row?key=0": 200, "/row?key=1": 404 };
  const { url } = await serve((request, response) =>
    response.writeHead(statuses[request.url] ?? 503).end('{"id":0,"x":1.10}'),
  );
  const steps = [{ lookup: "t", by: "n", status: "status", onError: "pass" }];
  const { stdout } = await run({ input: sequence(3), steps }, { t: { source: { type: "rowstore", url }, key: "id" } });
  expect(stdout.split("\n")).toEqual([
    '{"n":0,"t":{"id":0,"x":1.10},"status":"found"}',
    '{"n":1,"t":null,"status":"missing"}',
    '{"n":2,"t":null,"status":"failed"}',
    "",
  ]);
});
