import type { TablePlan } from "../plan.js";
import { chooseMode } from "./assembly.js";
import type { BuiltTable, TableBuildContext } from "./context.js";
import { createPreloadedTable } from "./preloaded.js";

/** Builds the kind of table that the mode calls for. The table does not connect yet. */
export async function createTable(table: TablePlan, context: TableBuildContext): Promise<BuiltTable> {
  const mode = await chooseMode(table);
  if (mode === "preload") return createPreloadedTable(table, context);
  if (mode === "lookup") return (await import("./cached.js")).createCachedTable(table, context);
  return (await import("./changelog.js")).createChangelogTable(table, context);
}
