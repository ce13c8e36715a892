// The other programs that do the same jobs, as contenders.
import { existsSync } from "node:fs";
import { pathOf } from "./contest.js";

export const peer = (name, script, table, { views, out, events }, ...more) => ({
  name,
  args: [pathOf(`peers/${script}`), views, table, out, ...more],
  events,
});

/** None, unless it is installed. */
export function duckdb(table, workload, ...more) {
  if (existsSync(pathOf("node_modules/@duckdb"))) return [peer("DuckDB", "duckdb.js", table, workload, ...more)];
  console.error("To race DuckDB too, run: npm install --prefix bench");
  return [];
}
