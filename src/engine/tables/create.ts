import type { TablePlan } from "../plan.js";
import type { BuiltTable, TableBuildContext } from "./context.js";
import { createPreloadedTable } from "./preloaded.js";

/** Builds a table of its mode. It connects to nothing yet. */
export async function createTable(table: TablePlan, context: TableBuildContext): Promise<BuiltTable> {
  if (table.mode === "preload") return createPreloadedTable(table, context);
  if (table.mode === "lookup") return (await import("./cached.js")).createCachedTable(table, context);
  return (await import("./changelog.js")).createChangelogTable(table, context);
}
