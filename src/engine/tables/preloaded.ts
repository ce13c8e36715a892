import { createMemoryBackend } from "../../state/memory/snapshot-backend.js";
import { DEFAULT_FULL_EVERY_MS, DEFAULT_PARTITION_POLL_MS, reloadOptions } from "../../tables/options.js";
import type { PreloadSpec } from "../../tables/preloaded/loader.js";
import { PreloadedTable } from "../../tables/preloaded/preloaded.js";
import type { TablePlan } from "../plan.js";
import type { BuiltTable, TableBuildContext } from "./context.js";
import { assembleReplaceable } from "./context.js";

export async function createPreloadedTable(plan: TablePlan, context: TableBuildContext): Promise<BuiltTable> {
  const { runtime, sharing, id, ownsState } = context;
  const { spec, source } = assembleReplaceable(plan, "preload", context);
  const { staleIfError = Infinity, storage } = plan.options;
  const { statePath, identity = "" } = plan.state ?? {};
  const publish = sharing?.findPublisher?.(plan, id);
  const layout = spec.version ? "versions" : spec.many ? "many" : "last";
  const snapshotSpec = { layout, order: spec.order, match: spec.keyShape.match } as const;
  const createInMemory = (path: string | undefined) =>
    createMemoryBackend(spec.name, snapshotSpec, path, runtime.memory, publish !== undefined);
  const backend =
    storage === "disk"
      ? new (await import("../../state/disk/snapshot-backend.js")).DiskBackend(spec.name, snapshotSpec, statePath!)
      : createInMemory(statePath);
  const reload = resolveReload(plan);
  const { since, fullEvery: fullEveryMs = DEFAULT_FULL_EVERY_MS } = plan.options.reload ?? {};
  const increments = since === undefined ? undefined : { fullEveryMs, backend: createInMemory(undefined) };
  const preloadSpec = { ...spec, staleIfError, reload, backend, increments, identity, ownsState, publish };
  return { table: new PreloadedTable(preloadSpec, source, runtime) };
}

/** Returns the reload options. A table with `partition: latest` polls for a newer partition even without `reload`. */
function resolveReload({ file, options: { reload } }: TablePlan): PreloadSpec["reload"] {
  if (!file?.partition || reload?.every || reload?.at) return reload;
  return reloadOptions.parse({ ...reload, every: DEFAULT_PARTITION_POLL_MS });
}
