import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { folderWith, ROOT } from "../support/files.js";

const manifest = JSON.parse(readFileSync(join(ROOT, "package.json")));
const tool = (name) => join(ROOT, "node_modules/.bin", name);

/** Creates a project with the files that npm would pack, and only the dependencies that they declare. */
function projectWith(files, dependencies = [...Object.keys(manifest.dependencies), "@types/node"]) {
  const project = folderWith({ "package.json": '{"type":"module"}', ...files });
  const installed = join(project, "node_modules/sidejoin");
  mkdirSync(installed, { recursive: true });
  execFileSync("cp", ["-R", ...manifest.files, "package.json", installed], { cwd: ROOT });
  for (const name of dependencies) {
    mkdirSync(dirname(join(project, "node_modules", name)), { recursive: true });
    symlinkSync(join(ROOT, "node_modules", name), join(project, "node_modules", name));
  }
  return project;
}

function run(cwd, command, ...args) {
  const { status, stdout, stderr } = spawnSync(command, args, { cwd, encoding: "utf8" });
  return { status, output: stdout + stderr };
}

test("a strict TypeScript program compiles against the package, gets the types inferred, and runs", () => {
  const project = projectWith({ "main.ts": readFileSync(join(ROOT, "test/package/consumer.ts")) });
  const flags = "--strict --noUncheckedIndexedAccess --module nodenext --target es2022 --types node".split(" ");
  expect(run(project, tool("tsc"), ...flags, "main.ts")).toEqual({ status: 0, output: "" });
  expect(run(project, process.execPath, "main.js")).toEqual({ status: 0, output: "[4,9007199254740993]\n" });
});

test("the package's command runs the example, and prints what the README shows", () => {
  const project = projectWith({});
  const command = join(project, "node_modules/sidejoin", manifest.bin.sidejoin);
  const { status, output } = run(project, command, "run", "-q", "-c", join(ROOT, "examples/orders/sidejoin.yaml"));
  expect(status).toBe(0);
  expect(readFileSync(join(ROOT, "README.md"), "utf8")).toContain(`after   ${output.split("\n")[0]}\n`);
});

test("sidejoin/cache works with no package but lru-cache, and so loads no driver", () => {
  const program = `import { createCache } from "sidejoin/cache";
    console.log(await createCache({ maximumSize: 1, load: (key) => key * 2 }).get(21));`;
  const project = projectWith({ "main.js": program }, ["lru-cache"]);
  expect(run(project, process.execPath, "main.js")).toEqual({ status: 0, output: "42\n" });
});

test("the package holds only what users need, and has no install script", () => {
  const files = ["dist", "proto"].flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true }));
  expect(files.filter((path) => !/^[^.]+(\.(c?js|d\.ts|wasm|json|html|txt|proto))?$/.test(path))).toEqual([]);
  expect(Object.keys(manifest.scripts).filter((name) => name.endsWith("install"))).toEqual([]);
});

test("every link in the installed README leads to a file", () => {
  const links = Array.from(
    readFileSync(join(ROOT, "README.md"), "utf8").matchAll(/\]\(([\w./-]+)/g),
    ([, link]) => link,
  );
  const installed = join(projectWith({}), "node_modules/sidejoin");
  // npm always packs the licence.
  expect(links.filter((link) => !existsSync(join(installed, link)))).toEqual(["LICENSE"]);
});

const PROGRAM = `async function main() {
  const [{ open }, { createCache }] = LOAD;
  const tables = { t: { source: { type: "inline", rows: [{ id: 1, name: "Kettle" }] }, key: "id" } };
  const app = await open({ tables, pipelines: { p: { steps: [{ lookup: "t", by: "k" }, { where: "REGEXP(t.name, 'K.t')" }] } } });
  console.log((await app.pipeline().enrich({ k: 1 })).t.name, await createCache({ load: (key) => key * 2 }).get(21));
  await app.close();
}
main();`;

test.each(["esm", "cjs"])("a program that esbuild has bundled as %s runs without node_modules", (format) => {
  const imports = 'import * as library from "sidejoin"; import * as cache from "sidejoin/cache";';
  const project = projectWith({ "main.js": imports + PROGRAM.replace("LOAD", "[library, cache]") });
  const bundle = join(folderWith(), format === "esm" ? "main.mjs" : "main.cjs");
  const flags = ["--bundle", "--platform=node", `--format=${format}`, "--log-level=error", `--outfile=${bundle}`];
  expect(run(project, tool("esbuild"), "main.js", ...flags)).toEqual({ status: 0, output: "" });
  expect(run(dirname(bundle), process.execPath, bundle)).toEqual({ status: 0, output: "Kettle 42\n" });
});

test("a CommonJS program can import the package, and require it where Node allows", () => {
  const loaders = ["import", ...(process.features.require_module ? ["require"] : [])];
  for (const load of loaders) {
    const project = projectWith({
      "main.cjs": PROGRAM.replace("LOAD", `[await ${load}("sidejoin"), await ${load}("sidejoin/cache")]`),
    });
    expect(run(project, process.execPath, "--no-warnings", "main.cjs")).toEqual({ status: 0, output: "Kettle 42\n" });
  }
});

test("the package passes publint", () => {
  const installed = join(projectWith({}), "node_modules/sidejoin");
  expect(run(ROOT, tool("publint"), installed, "--strict", "--pack", "false")).toMatchObject({ status: 0 });
});

test("no file, export or dependency is unused", () => {
  expect(run(ROOT, tool("knip"))).toEqual({ status: 0, output: "" });
});
