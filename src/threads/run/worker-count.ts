// How many threads a run takes.

import { statSync } from "node:fs";
import { availableParallelism } from "node:os";
import type { LoadedConfig } from "../../config/load.js";
import { modeOf, tablesOf } from "../../config/schema.js";
import { localFilesOf } from "../../engine/local-files.js";
import type { PipelineIO } from "../../engine/pipeline-io.js";
import { formatOfName } from "../../formats/registry.js";
import { getCapabilities } from "../../sources/registry.js";
import { concurrencyOf, refuseSingleOwners, sharingOf, singleOwnersIn } from "../sharing.js";

/** A smaller input is done in about the time that a thread takes to start and warm up. */
const LEAST_BYTES = 64 * 2 ** 20;
/** The first thread reads and writes for all, and cannot keep more of them busy. */
const MOST_BY_DEFAULT = 16;

/** @throws ConfigError if several are asked for, and the pipeline needs a single owner. */
export async function workersFor(
  asked: number | undefined,
  config: LoadedConfig,
  pipeline: string,
  { inputs }: PipelineIO,
): Promise<number> {
  const { settings } = config;
  const names = tablesOf(settings, [pipeline]);
  if (asked !== undefined && asked > 1) refuseSingleOwners(config, [pipeline], names);
  if (asked !== undefined) return asked;
  // A map may count on seeing every event, in order.
  const hasMap = settings.pipelines[pipeline]!.steps.some((step) => "map" in step);
  if (hasMap || singleOwnersIn(config, [pipeline], names).length > 0 || !(await isLargeJson(inputs[0]!))) return 1;
  const tables = names.map((name) => settings.tables[name]!);
  const cached = tables.filter((table) => modeOf(table) === "lookup");
  if (cached.some(({ source }) => getCapabilities(source).isBottleneck)) return 1;
  const count = Math.min(availableParallelism(), MOST_BY_DEFAULT, ...cached.map(concurrencyOf));
  return tables.some((table) => sharingOf(table, count) === "asked") ? 1 : count;
}

/** With any other format, the first thread has most of the work. */
async function isLargeJson({ input, locate }: PipelineIO["inputs"][number]): Promise<boolean> {
  if (input.type !== "file") return false;
  const isJson = (path: string): boolean => /json/.test(input.format ?? formatOfName(path) ?? "json");
  const sizes = (await localFilesOf(input, locate)).filter(isJson).map(sizeOf);
  return sizes.reduce((sum, size) => sum + size, 0) > LEAST_BYTES;
}

/** Whatever is wrong with the path, reading it will tell. */
function sizeOf(path: string): number {
  try {
    return statSync(path).size;
  } catch {
    return 0;
  }
}
