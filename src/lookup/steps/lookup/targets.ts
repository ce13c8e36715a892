// Where a lookup step writes, and what, for each status that a slot can have.

import { deepFreeze, isPlainObject, parse, stringify } from "../../../base/json.js";
import { memberTextsOf } from "../../../base/json-outline.js";
import { formatPath, overlaps, type Path, samePath, startsWith, wildcardPrefix } from "../../../base/path.js";
import { suggest } from "../../../base/wording.js";
import type { ValueSource } from "../../../model/stage.js";
import { STATUS_INFO } from "../../../model/status.js";
import { type LookupOptions, readBy } from "./options.js";

export interface WriteTargetPath {
  /** The option that names it. */
  readonly option: "into" | "fields" | "status";
  readonly path: Path;
  readonly fills: readonly ValueSource[];
}

/** What a step has a slot for: its keys' longest wildcard prefix, which is empty if that is the event. */
export function rangeOf({ by }: LookupOptions): Path {
  return by.map(wildcardPrefix).reduce((a, b) => (b.length > a.length ? b : a));
}

export function targetsOf(step: LookupOptions, many: boolean): WriteTargetPath[] {
  const beside = (path: Path): Path => (wildcardPrefix(path).length > 0 ? path : [...rangeOf(step), ...path]);
  const byStatus = (found: ValueSource, missing: ValueSource, failed: ValueSource): ValueSource[] =>
    STATUS_INFO.map(({ hasRow, isMiss }) => (hasRow ? found : isMiss ? missing : failed));
  const fallback = stringify(step.default === undefined && many && !step.explode ? [] : step.default);

  const targets = step.fields?.map(([name, to], column): WriteTargetPath => {
    const path = beside(to);
    // The key, with its time, is all that a miss leaves to go by.
    const isKey = readBy(step).some((key) => startsWith(key, path));
    const [missing, failed] = isKey ? [NOTHING, NOTHING] : [literal(defaultOf(fallback, name, to)), literal("null")];
    return { option: "fields", path, fills: byStatus({ kind: "column", column }, missing, failed) };
  }) ?? [
    {
      option: "into",
      path: step.into ?? [step.lookup],
      fills: byStatus({ kind: "row" }, literal(fallback), literal("null")),
    },
  ];

  if (step.status === undefined) return targets;
  return [
    ...targets,
    { option: "status", path: beside(step.status), fills: STATUS_INFO.map(({ name }) => literal(`"${name}"`)) },
  ];
}

/** The options of a step that cannot work together, each with what is wrong. */
export function* problemsOf(step: LookupOptions, many: boolean): Generator<readonly [option: string, problem: string]> {
  const range = rangeOf(step);
  if (!step.by.every((path) => startsWith(range, wildcardPrefix(path)))) {
    yield ["by", "has wildcards over different arrays. Use one array, or arrays within it."];
  }
  if (step.asOf?.field && !startsWith(range, wildcardPrefix(step.asOf.field)))
    yield ["asOf", `has a wildcard that by lacks: ${formatPath(wildcardPrefix(step.asOf.field))}.`];
  for (const option of ["tolerance", "wait"] as const)
    if (step[option] !== undefined && !step.asOf)
      yield [option, "needs asOf, the event's time. Add that, or remove it."];
  if (step.fields && step.into) yield ["fields", "takes the place of into. Remove one of them."];
  if (step.fields?.length === 0) yield ["fields", "must not be empty."];
  if (step.fields && many && !step.explode)
    yield ["fields", "needs one row, and the table has many. Add explode: true, or use into."];
  if (step.explode && !many) yield ["explode", "needs a table with many: true."];
  if (step.explode && range.length > 0) yield ["explode", "cannot be used with a wildcard in by."];
  if (step.default !== undefined && step.how === "inner")
    yield ["default", "is never used, since how: inner filters a miss. Remove one of them."];
  const names = step.fields?.flatMap(([column, to]) => [column, String(to.at(-1))]);
  for (const name of names && isPlainObject(step.default) ? Object.keys(step.default) : []) {
    if (!names!.includes(name))
      yield ["default", `has "${name}", which fields lacks. ${suggest(name, [...new Set(names)])}`];
  }
  const targets = targetsOf(step, many);
  for (const [i, { option, path }] of targets.entries()) {
    if (!startsWith(range, wildcardPrefix(path)))
      yield [option, `has a wildcard that by lacks: ${formatPath(wildcardPrefix(path))}.`];
    if (path.length > range.length && startsWith(path, range) && step.by.some((key) => samePath(key, range))) {
      yield [option, `writes inside the elements of ${formatPath(range)}, which are keys and not objects. Use into.`];
    }
    const other = targets.slice(0, i).find((earlier) => overlaps(earlier.path, path));
    if (other)
      yield [
        option,
        `writes ${formatPath(path)}, and the step also writes ${formatPath(other.path)}. Keep them apart.`,
      ];
  }
}

const NOTHING: ValueSource = { kind: "nothing" };

function literal(json: string): ValueSource {
  return { kind: "literal", json, value: deepFreeze(parse(json)) };
}

/** An object holds each column's default, under its own name or its new one. Any other value serves them all. */
function defaultOf(json: string, column: string, to: Path): string {
  if (!json.startsWith("{")) return json;
  const members = memberTextsOf(json);
  return members.get(column) ?? members.get(to.at(-1) as string) ?? "null";
}
