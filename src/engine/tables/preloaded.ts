import type { TableSettings } from "../../config/schema.js";
import { isFile } from "../../sources/registry.js";
import { memoryShelf } from "../../state/memory/snapshot-backend.js";
import { DEFAULT_LOOK_EVERY_MS, reloadOptions } from "../../tables/options.js";
import type { PreloadSpec } from "../../tables/preloaded/loader.js";
import { PreloadedTable } from "../../tables/preloaded/preloaded.js";
import type { Reflection } from "../../threads/shared-table.js";
import { sharingOf } from "../../threads/sharing.js";
import type { Assembled, Site } from "./context.js";

export async function preloaded({
  spec,
  source,
  context: { runtime },
  options,
  statePath,
  identity,
  seat,
}: Site): Promise<Assembled> {
  const { staleIfError = Infinity, storage } = options;
  const isLent = seat !== undefined && sharingOf(options, seat.count) === "mirrored";
  const lend = isLent ? (reflection: Reflection) => seat.lend!(spec.name, reflection) : undefined;
  const layout = spec.version ? "versions" : spec.many ? "many" : "last";
  const sealed = { layout, order: spec.order, isCidr: spec.keyShape.isCidr } as const;
  const shelf =
    storage === "disk"
      ? new (await import("../../state/disk/snapshot-backend.js")).DiskShelf(spec.name, sealed, statePath!)
      : memoryShelf(spec.name, sealed, statePath, runtime.memory, isLent);
  return {
    table: new PreloadedTable(
      { ...spec, staleIfError, reload: reloadOf(options), shelf, identity, lend },
      source,
      runtime,
    ),
  };
}

function reloadOf({ source, reload }: TableSettings): PreloadSpec["reload"] {
  if (!(isFile(source) && source.partition) || reload?.every || reload?.at) return reload;
  return reloadOptions.parse({ ...reload, every: DEFAULT_LOOK_EVERY_MS });
}
