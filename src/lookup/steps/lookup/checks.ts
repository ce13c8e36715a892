import { isPlainObject } from "../../../base/json.js";
import type { ConfigIssue } from "../../../base/options.js";
import { formatPath, overlaps, samePath, startsWith, wildcardPrefix } from "../../../base/path.js";
import { count, suggest } from "../../../base/wording.js";
import type { TableSummary } from "../contract.js";
import type { LookupOptions } from "./options.js";
import { findWildcardRange, listTargets } from "./targets.js";

/** Finds the options of a lookup that conflict with each other, or with its table. */
export function* checkLookup(step: LookupOptions, table: TableSummary | undefined): Generator<ConfigIssue> {
  if (table === undefined) return;
  const { key, many } = table;
  const pathCount = count(step.by.length, "path");
  if (step.by.length !== key.length)
    yield ["by", `has ${pathCount}. Give one for each of the table's key columns: ${key.join(", ")}.`];
  if (step.retryOnMiss && table.mode === "preload")
    yield ["retryOnMiss", "does nothing for a preloaded table. Remove it."];
  if (step.asOf && !table.hasVersions)
    yield ["asOf", `needs a table that keeps history. Give "${step.lookup}" a version, such as version: updated_at.`];
  for (const [column] of step.fields ?? []) yield* table.checkColumn("fields", column);
  const range = findWildcardRange(step);
  const keyPaths = step.by.flatMap(({ paths }) => paths);
  if (!keyPaths.every((path) => startsWith(range, wildcardPrefix(path)))) {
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
  for (const path of step.condition?.paths ?? []) {
    if (!startsWith(range, wildcardPrefix(path)))
      yield [
        "condition",
        `has a wildcard that by lacks: ${formatPath(wildcardPrefix(path))}. It sees one row at a time.`,
      ];
  }
  const targets = listTargets(step);
  for (const [i, { option, path }] of targets.entries()) {
    if (!startsWith(range, wildcardPrefix(path)))
      yield [option, `has a wildcard that by lacks: ${formatPath(wildcardPrefix(path))}.`];
    if (path.length > range.length && startsWith(path, range) && keyPaths.some((key) => samePath(key, range))) {
      yield [option, `writes inside the elements of ${formatPath(range)}, which are keys and not objects. Use into.`];
    }
    const other = targets.slice(0, i).find((earlier) => overlaps(earlier.path, path));
    if (other === undefined) continue;
    yield [option, `writes ${formatPath(path)}, and the step also writes ${formatPath(other.path)}. Keep them apart.`];
  }
}
