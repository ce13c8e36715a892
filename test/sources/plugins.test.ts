import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { findRows, load, makeConfig } from "../support/app.js";
import { sidejoin } from "../support/command.js";
import { folderWith, ndjson, ROOT, splitLines } from "../support/files.js";

class Store {
  rows = [{ id: 1, big: 2n ** 63n }, { id: 2 }];
  closes = 0;
  get(keys) {
    return this.rows.filter(({ id }) => keys.includes(String(id)));
  }
  async *scan() {
    yield this.rows[0];
    yield this.rows.slice(1);
  }
  close() {
    this.closes++;
  }
}

test.each(["lookup", "preload"])("an object in code serves in %s mode, and is closed once", async (mode) => {
  const source = new Store();
  expect(await findRows({ source, key: "id", mode }, 1, 2, 3)).toEqual([
    '{"id":1,"big":9223372036854775808}',
    '{"id":2}',
    "null",
  ]);
  expect(source.closes).toBe(1);
});

test("an object with only scan is preloaded, keeps its own state, and serves its old rows after a failed scan", async () => {
  const source = {
    rows: [{ id: 1, note: "${NOT_A_VARIABLE}" }],
    async scan() {
      return this.rows;
    },
  };
  const { app, pipeline, tableStats } = await load({ source, key: "id" });
  source.rows = [{ id: 1 }, 7];
  await expect(app.reload("t")).rejects.toThrow('Table "t": its plugin failed: it returned a number as a row');
  expect([(await pipeline.enrich({ k: 1 })).t.note, tableStats().mode]).toEqual(["${NOT_A_VARIABLE}", "preload"]);
  await expect(load({ source, key: "id", mode: "lookup" })).rejects.toThrow("cannot be lookup with this source");
});

function folderWithModule(body, options) {
  const t = { source: { type: "module", path: "source.mjs", options: { tag: "x" } }, key: "id", ...options };
  const config = makeConfig({ tables: { t }, steps: [{ lookup: "t", by: "k" }] });
  const events = ndjson(Array.from({ length: 50_000 }, (_, i) => ({ k: i % 3 })));
  return folderWith({ "sidejoin.json": JSON.stringify(config), "source.mjs": body, "in.ndjson": events });
}

const logged = (methods) => `import { appendFileSync } from "node:fs";
export default async ({ tag }) => {
  appendFileSync("log", "(");
  return { ${methods}, close: () => appendFileSync("log", ")") };
};`;

test.each([
  ["get", 'get: (keys) => keys.filter((id) => id !== "2").map((id) => ({ id, tag }))', {}, 2],
  ["only scan", '*scan() { yield { id: "0", tag }; yield { id: "1", tag }; }', {}, 2],
  ["scan, preloaded", 'scan: () => [{ id: "0", tag }, { id: "1", tag }]', { mode: "preload" }, 1],
])(
  "a module with %s works on workers and in check, and all that is opened is closed",
  async (_, methods, options, opens) => {
    const cwd = folderWithModule(logged(methods), options);
    const { stdout, stderr } = await sidejoin("run -q -i in.ndjson --workers 2", { cwd });
    expect([stderr, ...new Set(splitLines(stdout))]).toEqual([
      "",
      '{"k":0,"t":{"id":"0","tag":"x"}}',
      '{"k":1,"t":{"id":"1","tag":"x"}}',
      '{"k":2,"t":null}',
    ]);
    expect([...readFileSync(join(cwd, "log"), "utf8")].sort().join("")).toBe("(".repeat(opens) + ")".repeat(opens));
    expect(await sidejoin("check", { cwd })).toMatchObject({ code: 0 });
  },
);

test.each([
  ["export default {}", {}, "It returns no source. Write: export default (options) =>"],
  ["import 'nowhere'", {}, "It cannot be loaded: Cannot find package 'nowhere'"],
  ["export default () => ({ get() {} })", { mode: "preload" }, "It has no scan, which preload mode needs."],
  ["export default () => ({ scan() {} })", { mode: "lookup" }, "It has no get, which lookup mode needs."],
])("the module `%s` is refused", async (body, options, message) => {
  const { code, stderr } = await sidejoin("run -q -i in.ndjson", { cwd: folderWithModule(body, options) });
  expect([code, stderr]).toEqual([2, expect.stringContaining(`Table "t": the module source.mjs: ${message}`)]);
});

test.each(["lookup", "preload"])("the SQLite example prints what its README says, in %s mode", async (mode) => {
  const example = join(ROOT, "examples/sqlite");
  const [config, readme] = ["sidejoin.yaml", "README.md"].map((name) => readFileSync(join(example, name), "utf8"));
  const edited = config
    .replace("sqlite.mjs", join(example, "sqlite.mjs"))
    .replace("    key: id\n", `$&    mode: ${mode}\n`);
  const cwd = folderWith({ "sidejoin.yaml": edited });
  execFileSync(process.execPath, [join(example, "create.mjs")], { cwd });
  const { stdout } = await sidejoin("run -q", { cwd, input: '{"product_id":9007199254740993}' });
  expect(stdout).toBe(/^\{.*\n/m.exec(readme)[0]);
});
