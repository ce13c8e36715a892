// Where a lookup step writes, and what, for each status that a slot can have.

import { deepFreeze, parse, stringify } from "../../../base/json.js";
import { splitMembers } from "../../../base/json-outline.js";
import { type Path, startsWith, wildcardPrefix } from "../../../base/path.js";
import type { ValueSource } from "../../../model/scan-plan.js";
import { STATUS_INFO } from "../../../model/status.js";
import { type LookupOptions, listReadPaths } from "./options.js";

export interface WriteTargetPath {
  /** The option that names the path. */
  readonly option: "into" | "fields" | "status";
  readonly path: Path;
  readonly valueSources: readonly ValueSource[];
}

/** Returns the longest wildcard prefix of a step's keys. Each element there is a slot; if empty, each event is. */
export function findWildcardRange({ by }: LookupOptions): Path {
  return by.map(wildcardPrefix).reduce((a, b) => (b.length > a.length ? b : a));
}

export function listTargets(step: LookupOptions, many = false): WriteTargetPath[] {
  const withinRange = (path: Path): Path =>
    wildcardPrefix(path).length > 0 ? path : [...findWildcardRange(step), ...path];
  const byStatus = (found: ValueSource, missing: ValueSource, failed: ValueSource): ValueSource[] =>
    STATUS_INFO.map(({ hasRow, isMiss }) => (hasRow ? found : isMiss ? missing : failed));
  const defaultJson = stringify(step.default === undefined && many && !step.explode ? [] : step.default);

  const targets = (step.fields ?? []).map(([name, to], column): WriteTargetPath => {
    const path = withinRange(to);
    // A miss must not overwrite the key or its time, since nothing else identifies what was looked up.
    const isKey = listReadPaths(step).some((key) => startsWith(key, path));
    const [missing, failed] = isKey
      ? [NOTHING, NOTHING]
      : [literal(findDefault(defaultJson, name, to)), literal("null")];
    return { option: "fields", path, valueSources: byStatus({ kind: "column", column }, missing, failed) };
  });
  if (step.fields === undefined) {
    const valueSources = byStatus({ kind: "row" }, literal(defaultJson), literal("null"));
    targets.push({ option: "into", path: step.into ?? [step.lookup], valueSources });
  }
  if (step.status !== undefined) {
    const valueSources = STATUS_INFO.map(({ name }) => literal(`"${name}"`));
    targets.push({ option: "status", path: withinRange(step.status), valueSources });
  }
  return targets;
}

const NOTHING: ValueSource = { kind: "nothing" };

function literal(json: string): ValueSource {
  return { kind: "literal", json, value: deepFreeze(parse(json)) };
}

/** Returns a column's default. An object has one under the old or new name; other values apply to every column. */
function findDefault(json: string, column: string, to: Path): string {
  if (!json.startsWith("{")) return json;
  const members = splitMembers(json);
  return members.get(column) ?? members.get(to.at(-1) as string) ?? "null";
}
