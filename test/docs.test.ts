import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test, vi } from "vitest";
import { loadConfig } from "../src/config/load.js";
import { underlinedIn } from "./support/editor.js";
import { fileWith, ROOT } from "./support/files.js";

const filesIn = (folder, pattern) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => pattern.test(name))
    .map((name) => `${folder}/${name}`);
const pages = ["README.md", "CONTRIBUTING.md", ...filesIn("docs", /\.md$/), ...filesIn("examples", /README\.md$/)];
const matchesOf = (pattern) =>
  pages.flatMap((page) =>
    Array.from(readFileSync(join(ROOT, page), "utf8").matchAll(pattern), ([, text]) => ({ page, text })),
  );

test.each(matchesOf(/^```yaml\n(.*?)^```/gms))("a config in $page is valid", async ({ text }) => {
  expect((await loadConfig(fileWith("sidejoin.yaml", text))).warnings).toEqual([]);
  expect(underlinedIn(text)).toEqual([]);
});

test.each(filesIn("examples", /^\w+\/sidejoin\.yaml$/))("%s is valid", async (path) => {
  vi.stubEnv("SIDEJOIN_TOKEN", "t");
  expect((await loadConfig(join(ROOT, path))).warnings).toEqual([]);
  expect(underlinedIn(readFileSync(join(ROOT, path), "utf8"))).toEqual([]);
});

test.each(matchesOf(/^```js\n(import .*?)^```/gms))("a program in $page runs", ({ text }) => {
  expect(execFileSync(process.execPath, ["--input-type=module"], { cwd: ROOT, input: text })).not.toHaveLength(0);
});

test("every link leads to a file, and to a heading of it", () => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-");
  const isBroken = ({ page, text }) => {
    const [file, anchor] = text.split("#");
    const path = file === "" ? join(ROOT, page) : join(ROOT, dirname(page), file);
    if (!existsSync(path) || anchor === undefined) return !existsSync(path);
    return !Array.from(readFileSync(path, "utf8").matchAll(/^#+ (.*)/gm), ([, heading]) => anchorOf(heading)).includes(
      anchor,
    );
  };
  expect(matchesOf(/\]\(([\w./#-]+)\)/g).filter(isBroken)).toEqual([]);
});

test("every file of the source that a page names is there", () => {
  const exists = (path) => [".", "src"].some((folder) => existsSync(join(ROOT, folder, path)));
  expect(matchesOf(/`((?:[\w-]+\/)+[\w.-]+\.[jt]s)`/g).filter(({ text }) => !exists(text))).toEqual([]);
});
