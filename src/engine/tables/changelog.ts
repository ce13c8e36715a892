import { ChangelogTable } from "../../tables/changelog/changelog.js";
import type { TablePlan } from "../plan.js";
import { assembleReplaceable, type BuiltTable, createPushHandle, type TableBuildContext } from "./context.js";

export function createChangelogTable(plan: TablePlan, build: TableBuildContext): BuiltTable {
  const { runtime, inputs } = build;
  const { spec, source, context } = assembleReplaceable(plan, "changelog", build);
  const { staleIfError = Infinity, ttl, storage, version } = plan.options;
  const { acceptsPushes } = plan.capabilities;
  // Pushed rows are nowhere else, so they go to disk whenever there is a folder for them.
  const disk = storage === "disk" || acceptsPushes ? plan.state : undefined;
  const hasTwoClocks = context.isCdc && version?.field !== undefined;
  const table = new ChangelogTable({ ...spec, staleIfError, ttl, disk, inputs, hasTwoClocks }, source, runtime);
  return { table, pushHandle: acceptsPushes ? createPushHandle(context, (changes) => table.push(changes)) : undefined };
}
