// How many threads a run takes.

import { statSync } from "node:fs";
import { availableParallelism } from "node:os";
import type { PipelinePlan } from "../../config/pipeline-plan.js";
import { listLocalFiles } from "../../engine/local-files.js";
import type { Plan } from "../../engine/plan.js";
import { listTablesRead } from "../../engine/plan.js";
import { findFormatByPath } from "../../formats/registry.js";
import type { InputPlan } from "../../streams/contract.js";
import { chooseSharing, listSingleOwners, refuseSingleOwners } from "../sharing.js";

/** A smaller input is done in about the time that a thread takes to start and warm up. */
const LEAST_BYTES = 64 * 2 ** 20;
/** The first thread reads and writes for all, and cannot keep more of them busy. */
const MOST_BY_DEFAULT = 16;

/** @throws ConfigError if several are asked for, and the pipeline needs a single owner. */
export async function chooseWorkerCount(
  asked: number | undefined,
  plan: Plan,
  pipeline: PipelinePlan,
  input: InputPlan,
): Promise<number> {
  const tables = listTablesRead(plan, pipeline.steps);
  if (asked !== undefined && asked > 1) refuseSingleOwners(plan, [pipeline], tables);
  if (asked !== undefined) return asked;
  const needsOneThread =
    pipeline.steps.some(({ isOpaque }) => isOpaque) || listSingleOwners(plan, [pipeline], tables).length > 0;
  const cached = tables.filter(({ mode }) => mode === "lookup");
  if (needsOneThread || cached.some(({ capabilities }) => capabilities.isBottleneck) || !(await isLargeJson(input)))
    return 1;
  const count = Math.min(
    availableParallelism(),
    MOST_BY_DEFAULT,
    ...cached.map(({ requests }) => requests.concurrency),
  );
  return tables.some((table) => chooseSharing(table, count) === "remote") ? 1 : count;
}

/** With any other format, the main thread has most of the work. */
async function isLargeJson({ file }: InputPlan): Promise<boolean> {
  if (file === undefined) return false;
  const isJson = (path: string): boolean => /json/.test(file.options.format ?? findFormatByPath(path) ?? "json");
  const sizes = (await listLocalFiles(file.options, file.locate)).filter(isJson).map(sizeOf);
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
