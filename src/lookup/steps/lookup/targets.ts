// Where a lookup step writes, and what, for each status that a slot can have.

import { stringify } from "../../../base/json.js";
import { splitMembers } from "../../../base/json-outline.js";
import { type Path, startsWith, wildcardPrefix } from "../../../base/path.js";
import { STATUS_INFO, Status } from "../../../model/status.js";
import type { ValueSource } from "../../../model/value-sources.js";
import { createLiteral, listValueSources, NOTHING, NULL, ROW } from "../../../model/value-sources.js";
import { type LookupOptions, listKeyPaths } from "./options.js";

export interface WriteTargetPath {
  /** The option that names the path. */
  readonly option: "into" | "fields" | "status";
  readonly path: Path;
  readonly valueSources: readonly ValueSource[];
}

/** Returns the longest wildcard prefix of a step's keys. Each element there is a slot; if empty, each event is. */
export function findWildcardRange({ by }: LookupOptions): Path {
  return by.flatMap(({ paths }) => paths.map(wildcardPrefix)).reduce((a, b) => (b.length > a.length ? b : a), []);
}

export function listTargets(step: LookupOptions, many = false): WriteTargetPath[] {
  const withinRange = (path: Path): Path =>
    wildcardPrefix(path).length > 0 ? path : [...findWildcardRange(step), ...path];
  const skipped = step.when === undefined ? NULL : NOTHING;
  const byStatus = (found: ValueSource, missing: ValueSource, failed: ValueSource): ValueSource[] => {
    const fillsOnly = step.overwrite !== "always";
    return listValueSources({
      found: { ...found, fillsOnly: step.overwrite === "never" },
      missing: { ...missing, fillsOnly },
      failed: { ...failed, fillsOnly },
      skipped,
    });
  };
  const defaultJson = stringify(step.default === undefined && many && !step.explode ? [] : step.default);

  const targets = (step.fields ?? []).map(([name, to], column): WriteTargetPath => {
    const path = withinRange(to);
    // A miss must not overwrite the key or its time, since nothing else identifies what was looked up.
    const isKey = listKeyPaths(step).some((key) => startsWith(key, path));
    const [missing, failed] = isKey ? [NOTHING, NOTHING] : [createLiteral(findDefault(defaultJson, name, to)), NULL];
    return { option: "fields", path, valueSources: byStatus({ kind: "column", column }, missing, failed) };
  });
  if (step.fields === undefined) {
    const valueSources = byStatus(ROW, createLiteral(defaultJson), NULL);
    targets.push({ option: "into", path: step.into ?? [step.lookup], valueSources });
  }
  if (step.status !== undefined) {
    const valueSources = STATUS_INFO.map(({ name }, status) =>
      status === Status.skipped ? skipped : createLiteral(`"${name}"`),
    );
    targets.push({ option: "status", path: withinRange(step.status), valueSources });
  }
  return targets;
}

/** Returns a column's default. An object has one under the old or new name; other values apply to every column. */
function findDefault(json: string, column: string, to: Path): string {
  if (!json.startsWith("{")) return json;
  const members = splitMembers(json);
  return members.get(column) ?? members.get(to.at(-1) as string) ?? "null";
}
