import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { cleanUp } from "./clean-up.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** Creates a temporary folder with the given files, which is removed when the tests end. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), "sidejoin-test-"));
  cleanUp(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export const fileWith = (name, content) => join(folderWith({ [name]: content }), name);

export const splitLines = (text) => String(text).split("\n").slice(0, -1);

export const ndjson = (values) => values.map((value) => `${JSON.stringify(value)}\n`).join("");
