// Puts tables together from their options. Nothing here connects.

import type { Fields } from "../../base/json.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import type { PartitionWatermark } from "../../base/time/watermark.js";
import { changelogIdentityOf, identityOf } from "../../config/identity.js";
import type { LoadedConfig } from "../../config/load.js";
import { modeOf } from "../../config/schema.js";
import { getCapabilities } from "../../sources/registry.js";
import type { Destination } from "../../streams/table-sink.js";
import { TableWriter } from "../../tables/writer.js";
import type { WorkerContext } from "../../threads/protocol.js";
import type { BuiltTable } from "./context.js";
import { partsOf, type TableParts } from "./parts.js";
import { preloaded } from "./preloaded.js";

/** `inputs` are those that read it as of their events' times, as they come and go. */
export async function createTable(
  name: string,
  config: LoadedConfig,
  runtime: RuntimeContext,
  inputs: ReadonlySet<PartitionWatermark>,
  workerContext: WorkerContext | undefined,
): Promise<BuiltTable> {
  const { state, tables } = config.settings;
  const options = tables[name]!;
  const mode = modeOf(options);
  const needsState = options.storage === "disk" || !getCapabilities(options.source).isInConfig;
  const statePath = state !== undefined && needsState ? config.locate(state.path) : undefined;
  const given = (config.given as { tables: Record<string, Fields> }).tables[name]!;
  const identity = statePath === undefined ? "" : (mode === "changelog" ? changelogIdentityOf : identityOf)(given);
  const site = { ...partsOf(name, mode, config, runtime), options, config, statePath, identity, workerContext };
  if (mode === "lookup") return (await import("./cached.js")).cached(site);
  return mode === "preload" ? preloaded(site) : (await import("./changelog.js")).changelog(site, inputs);
}

export function createDestination({ spec, source, context }: TableParts): Destination {
  return {
    normalizer: context.normalizer,
    writer: new TableWriter({ ...spec, many: context.many }, source, context.runtime),
  };
}
