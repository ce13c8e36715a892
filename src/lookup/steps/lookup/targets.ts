// Where a lookup step writes, and what, for each status that a slot can have.

import { deepFreeze, parse, stringify } from "../../../base/json.js";
import { splitMembers } from "../../../base/json-outline.js";
import { type Path, startsWith, wildcardPrefix } from "../../../base/path.js";
import type { ValueSource } from "../../../model/stage.js";
import { STATUS_INFO } from "../../../model/status.js";
import { type LookupOptions, listReadPaths } from "./options.js";

export interface WriteTargetPath {
  /** The option that names it. */
  readonly option: "into" | "fields" | "status";
  readonly path: Path;
  readonly fills: readonly ValueSource[];
}

/** What a step has a slot for: its keys' longest wildcard prefix, which is empty if that is the event. */
export function findWildcardRange({ by }: LookupOptions): Path {
  return by.map(wildcardPrefix).reduce((a, b) => (b.length > a.length ? b : a));
}

export function listTargets(step: LookupOptions, many = false): WriteTargetPath[] {
  const beside = (path: Path): Path => (wildcardPrefix(path).length > 0 ? path : [...findWildcardRange(step), ...path]);
  const byStatus = (found: ValueSource, missing: ValueSource, failed: ValueSource): ValueSource[] =>
    STATUS_INFO.map(({ hasRow, isMiss }) => (hasRow ? found : isMiss ? missing : failed));
  const fallback = stringify(step.default === undefined && many && !step.explode ? [] : step.default);

  const targets = step.fields?.map(([name, to], column): WriteTargetPath => {
    const path = beside(to);
    // The key, with its time, is all that a miss leaves to go by.
    const isKey = listReadPaths(step).some((key) => startsWith(key, path));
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

const NOTHING: ValueSource = { kind: "nothing" };

function literal(json: string): ValueSource {
  return { kind: "literal", json, value: deepFreeze(parse(json)) };
}

/** An object holds each column's default, under its own name or its new one. Any other value serves them all. */
function defaultOf(json: string, column: string, to: Path): string {
  if (!json.startsWith("{")) return json;
  const members = splitMembers(json);
  return members.get(column) ?? members.get(to.at(-1) as string) ?? "null";
}
