// The table that make.py has written.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { linesOf, ROOT } from "../../support/files.js";

const HERE = join(ROOT, "test/streams/delta");

/** Its rows, as delta-rs reads them. */
export const DELTA_ROWS = linesOf(readFileSync(join(HERE, "expected.ndjson")));

/** Its files' contents, by their paths within it. */
export function deltaFiles() {
  const table = join(HERE, "table");
  const paths = readdirSync(table, { recursive: true }).filter((path) => statSync(join(table, path)).isFile());
  return Object.fromEntries(paths.map((path) => [path, readFileSync(join(table, path))]));
}
