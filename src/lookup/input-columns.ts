// What steps need of an input whose events are flat, as those of a CSV are.

import type { Path } from "../base/path.js";
import { isPlain, overlaps, toColumnName } from "../base/path.js";
import type { InputColumns } from "../model/io.js";
import type { StepPlan } from "./steps/contract.js";

export function listInputColumns(steps: readonly StepPlan[]): InputColumns {
  const listColumns = (paths: readonly Path[], position: number): string[] =>
    paths.filter((path) => !isWrittenBefore(steps, position, path)).map(toColumnName);
  const keyColumns = listColumns(steps[0]?.lookup?.keys ?? [], 0);
  const others = steps.map(({ reads }, i) => listColumns(reads, i).slice(i === 0 ? keyColumns.length : 0));
  const firstOpaque = steps.findIndex(({ isOpaque }) => isOpaque);
  const otherColumns = others.slice(0, firstOpaque < 0 ? undefined : firstOpaque).flat();
  return { keyColumns, otherColumns, laterKeyColumns: others.flat() };
}

/** If a path that a step reads spells one of the input's columns, such as `user.id`, returns the path of that column. */
export function resolveColumn(
  path: Path,
  columns: readonly string[],
  steps: readonly StepPlan[],
  position: number,
): Path {
  const isColumn = isPlain(path) && columns.includes(toColumnName(path)) && !isWrittenBefore(steps, position, path);
  return isColumn ? [toColumnName(path)] : path;
}

function isWrittenBefore(steps: readonly StepPlan[], position: number, path: Path): boolean {
  return steps.slice(0, position).some(({ writes }) => writes.some((written) => overlaps(written, path)));
}
