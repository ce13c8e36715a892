import { readFileSync, realpathSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test, vi } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import { sidejoin } from "../support/command.js";
import { underlinedIn } from "../support/editor.js";
import { fileWith, folderWith, ROOT } from "../support/files.js";

async function starter() {
  const cwd = folderWith();
  const ended = await sidejoin("init", { cwd });
  return { cwd, ended, text: readFileSync(join(cwd, "sidejoin.yaml"), "utf8") };
}

test("init writes a config that works as it is, and names the package's schema", async () => {
  const { cwd, ended, text } = await starter();
  expect(ended.code).toBe(0);
  const [, input] = ended.stderr.match(/echo '(.*)' \| npx sidejoin run\n/);
  expect(await sidejoin("run -q", { cwd, input })).toEqual({
    code: 0,
    stdout: '{"id":1,"sku":"K-1","product":{"sku":"K-1","name":"Kettle","price":24.50}}\n',
    stderr: "",
  });
  const [, schema] = text.match(/^# yaml-language-server: \$schema=(.*)\n/);
  expect(resolve(realpathSync(cwd), schema)).toBe(realpathSync(join(ROOT, "dist/schema.json")));
  expect(underlinedIn(text)).toEqual([]);
});

test("each option that the starter has in a comment is valid", async () => {
  const { text } = await starter();
  vi.stubEnv("DB_PASSWORD", "secret");
  const sources = Array.from(text.matchAll(/# (source: .*)/g), ([, source]) => source);
  expect(sources).toHaveLength(3);
  for (const source of sources) {
    const options = source.includes("file") ? "input|output|rejects" : "\\w+";
    const edited = text
      .replace(/^ *# source: .*\n/gm, "")
      .replace(/source: .*/, () => source)
      .replace(new RegExp(`^( +)# ((${options}): )`, "gm"), "$1$2");
    const { settings, warnings } = await loadConfig(fileWith("sidejoin.yaml", edited));
    expect([settings.pipelines.orders.input.type, warnings, underlinedIn(edited)]).toEqual(["kafka", [], []]);
  }
});

test.each(["sidejoin.yaml", "sidejoin.json"])("init leaves a %s alone", async (name) => {
  const cwd = folderWith({ [name]: "{}" });
  expect(await sidejoin("init", { cwd })).toEqual({
    code: 2,
    stdout: "",
    stderr: `error: ${name} already exists. Name another file with -c.\n`,
  });
  expect(readFileSync(join(cwd, name), "utf8")).toBe("{}");
});

test("the schema has an editor underline a wrong option, and not a variable", () => {
  expect(underlinedIn("limits: { maxDept: 3 }")).toEqual(["/limits must NOT have additional properties"]);
  expect(underlinedIn('{ server: { port: "${PORT}" }, limits: { maxDepth: "${DEPTH:-9}" } }')).toEqual([]);
});
