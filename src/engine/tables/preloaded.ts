import type { TableSettings } from "../../config/schema.js";
import { isFile } from "../../sources/registry.js";
import { createMemoryBackend } from "../../state/memory/snapshot-backend.js";
import { DEFAULT_LOOK_EVERY_MS, reloadOptions } from "../../tables/options.js";
import type { PreloadSpec } from "../../tables/preloaded/loader.js";
import { PreloadedTable } from "../../tables/preloaded/preloaded.js";
import type { SharedSnapshot } from "../../threads/shared-table.js";
import { sharingOf } from "../../threads/sharing.js";
import type { BuiltTable, TableBuildContext } from "./context.js";

export async function preloaded({
  spec,
  source,
  context: { runtime },
  options,
  statePath,
  identity,
  workerContext,
}: TableBuildContext): Promise<BuiltTable> {
  const { staleIfError = Infinity, storage } = options;
  const isLent = workerContext !== undefined && sharingOf(options, workerContext.count) === "mirrored";
  const publish = isLent ? (snapshot: SharedSnapshot) => workerContext.publish!(spec.name, snapshot) : undefined;
  const layout = spec.version ? "versions" : spec.many ? "many" : "last";
  const sealed = { layout, order: spec.order, isCidr: spec.keyShape.isCidr } as const;
  const backend =
    storage === "disk"
      ? new (await import("../../state/disk/snapshot-backend.js")).DiskBackend(spec.name, sealed, statePath!)
      : createMemoryBackend(spec.name, sealed, statePath, runtime.memory, isLent);
  return {
    table: new PreloadedTable(
      { ...spec, staleIfError, reload: reloadOf(options), backend, identity, publish },
      source,
      runtime,
    ),
  };
}

function reloadOf({ source, reload }: TableSettings): PreloadSpec["reload"] {
  if (!(isFile(source) && source.partition) || reload?.every || reload?.at) return reload;
  return reloadOptions.parse({ ...reload, every: DEFAULT_LOOK_EVERY_MS });
}
