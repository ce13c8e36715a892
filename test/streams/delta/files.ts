// The table that make.py has written.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { ROOT, splitLines } from "../../support/files.js";

const HERE = join(ROOT, "test/streams/delta");

/** The table's rows, as delta-rs reads them. */
export const DELTA_ROWS = splitLines(readFileSync(join(HERE, "expected.ndjson")));

/** Returns the contents of the table's files, by relative path. */
export function deltaFiles() {
  const table = join(HERE, "table");
  const paths = readdirSync(table, { recursive: true }).filter((path) => statSync(join(table, path)).isFile());
  return Object.fromEntries(paths.map((path) => [path, readFileSync(join(table, path))]));
}
