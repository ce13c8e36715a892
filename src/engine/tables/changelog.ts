import type { PartitionWatermark } from "../../base/time/watermark.js";
import { getCapabilities } from "../../sources/registry.js";
import { ChangelogTable } from "../../tables/changelog/changelog.js";
import { type BuiltTable, inboxOf, type TableBuildContext } from "./context.js";

export function changelog(
  { spec, source, context, options, statePath, identity }: TableBuildContext,
  inputs: ReadonlySet<PartitionWatermark>,
): BuiltTable {
  const { staleIfError = Infinity, ttl, storage } = options;
  const { acceptsPushes } = getCapabilities(options.source);
  // Pushed rows are nowhere else, so wherever they can be kept they are.
  const disk = statePath !== undefined && (storage === "disk" || acceptsPushes) ? { statePath, identity } : undefined;
  const hasTwoClocks = context.isCdc && options.version?.field !== undefined;
  const table = new ChangelogTable({ ...spec, staleIfError, ttl, disk, inputs, hasTwoClocks }, source, context.runtime);
  return { table, pushHandle: acceptsPushes ? inboxOf(context, (changes) => table.push(changes)) : undefined };
}
