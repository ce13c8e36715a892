// What steps need of an input whose events are flat, as those of a CSV are.
import { formatPath, isPlain, overlaps, type Path } from "../base/path.js";
import { type LookupOptions, readBy } from "./steps/lookup/options.js";
import { targetsOf } from "./steps/lookup/targets.js";

export type StepOptions = LookupOptions | { readonly map: unknown };

export interface InputColumns {
  /** The keys of the first step. */
  readonly keyColumns: readonly string[];
  /** The other keys and times, where nothing but the input can supply. */
  readonly otherColumns: readonly string[];
  /** The other keys and times that no lookup writes. After a `map`, they may come from that. */
  readonly laterKeyColumns: readonly string[];
}

export function inputColumnsOf(steps: readonly StepOptions[]): InputColumns {
  const columnsOf = (pathsOf: (step: LookupOptions) => readonly Path[]): string[][] =>
    steps.map((step, i) => ("map" in step ? [] : pathsOf(step).filter(isUnwritten(steps, i)).map(columnOf)));
  const [keyColumns = []] = columnsOf(({ by }) => by);
  const others = columnsOf(readBy).map((columns, i) => columns.slice(i === 0 ? keyColumns.length : 0));
  const firstMap = steps.findIndex((step) => "map" in step);
  return {
    keyColumns,
    otherColumns: others.slice(0, firstMap < 0 ? undefined : firstMap).flat(),
    laterKeyColumns: others.flat(),
  };
}

/** The step at a position, with each path that spells a column, such as `user.id`, taken as that. */
export function boundTo(columns: readonly string[], steps: readonly StepOptions[], position: number): LookupOptions {
  const step = steps[position] as LookupOptions;
  const isColumn = (path: Path): boolean => isPlain(path) && columns.includes(columnOf(path));
  const bind = (path: Path): Path => (isColumn(path) && isUnwritten(steps, position)(path) ? [columnOf(path)] : path);
  return {
    ...step,
    by: step.by.map(bind),
    asOf: step.asOf && { ...step.asOf, field: step.asOf.field && bind(step.asOf.field) },
  };
}

/** The paths that a step writes. */
export function writtenBy(step: StepOptions): Path[] {
  return "map" in step ? [] : targetsOf(step, false).map(({ path }) => path);
}

function isUnwritten(steps: readonly StepOptions[], before: number): (path: Path) => boolean {
  const written = steps.slice(0, before).flatMap(writtenBy);
  return (path) => !written.some((target) => overlaps(target, path));
}

/** The name of the column that a path would be in a flat event. */
export function columnOf(path: Path): string {
  return path.length === 1 ? (path[0] as string) : formatPath(path);
}
