import { overlaps, type Path, type PlainPath, samePath, wildcardPrefix } from "../../../base/path.js";
import type { TimeReader } from "../../../base/time/reader.js";
import type { ArrayScope, MapStage, ScanPlan, ScanStep, ScopedField, Stage, WriteNode } from "../../../model/stage.js";
import type { TableReader } from "../../../model/table.js";
import { type LookupOptions, readBy } from "./options.js";
import { rangeOf, targetsOf, type WriteTargetPath } from "./targets.js";

/** A step with what it names at hand. */
export type BoundStep = BoundLookup | Pick<MapStage, "map" | "rounding">;

interface BoundLookup {
  readonly options: LookupOptions;
  readonly table: TableReader;
  readonly many: boolean;
  /** For `asOf`. */
  readonly times: TimeReader | undefined;
}

/**
 * Groups steps into as few stages as give the same result as running them one by one. The first stage is always
 * a lookup stage, even if empty, because its scan is what checks the events.
 */
export function compile(steps: readonly BoundStep[]): Stage[] {
  let open: StageBuilder | undefined = new StageBuilder();
  const stages: Stage[] = [open.stage];
  for (const [position, step] of steps.entries()) {
    if ("map" in step) {
      stages.push({ kind: "map", position, map: step.map, rounding: step.rounding });
      open = undefined;
      continue;
    }
    const targets = targetsOf(step.options, step.many);
    if (open === undefined || open.touches([...readBy(step.options), ...targets.map(({ path }) => path)])) {
      open = new StageBuilder();
      stages.push(open.stage);
    }
    open.add(position, step, targets);
    if (step.options.explode) open = undefined;
  }
  return stages;
}

class StageBuilder {
  readonly stage: ScanPlan;
  readonly #steps: ScanStep[] = [];
  readonly #scopes: ArrayScope[] = [{ id: 0, array: undefined, paths: [[]] }];
  readonly #written: Path[] = [];

  constructor() {
    const place = { segment: "", field: this.#fieldAt([]), children: [], write: undefined };
    this.stage = { kind: "lookup", steps: this.#steps, scopes: this.#scopes, place };
  }

  /** Whether the stage writes where any of these paths lead. */
  touches(paths: readonly Path[]): boolean {
    return paths.some((path) => this.#written.some((written) => overlaps(written, path)));
  }

  add(position: number, { options, table, times }: BoundLookup, targets: readonly WriteTargetPath[]): void {
    const scope = this.#scopeAt(rangeOf(options));
    for (const { path, fills } of targets) {
      const place = this.#placeAt(path);
      place.write = { step: this.#steps.length, fills, collects: place.field.scope !== scope };
      this.#written.push(path);
    }
    this.#steps.push({
      position,
      table,
      scope,
      by: options.by.map((path) => this.#fieldAt(path)),
      asOf: options.asOf && { field: options.asOf.field && this.#fieldAt(options.asOf.field), reader: times! },
      isInner: options.how === "inner",
      onError: options.onError,
      explodes: options.explode,
      columns: options.fields?.map(([column]) => column) ?? [],
    });
  }

  /** `range` is empty, or ends with a wildcard. */
  #scopeAt(range: Path): ArrayScope {
    if (range.length === 0) return this.#scopes[0]!;
    const array = this.#fieldAt(range.slice(0, -1));
    const known = this.#scopes.find((scope) => scope.array !== undefined && samePath(scope.array.path, array.path));
    if (known === undefined) this.#scopes.push({ id: this.#scopes.length, array, paths: [[]] });
    return known ?? this.#scopes.at(-1)!;
  }

  #fieldAt(path: Path): ScopedField {
    const range = wildcardPrefix(path);
    const scope = this.#scopeAt(range);
    const within = path.slice(range.length) as PlainPath;
    if (!scope.paths.some((known) => samePath(known, within))) scope.paths.push(within);
    return { scope, index: scope.paths.findIndex((known) => samePath(known, within)), path };
  }

  #placeAt(path: Path): WriteNode {
    if (path.length === 0) return this.stage.place;
    const { children } = this.#placeAt(path.slice(0, -1));
    const segment = path.at(-1)!;
    const known = children.find((child) => child.segment === segment);
    if (known === undefined) children.push({ segment, field: this.#fieldAt(path), children: [], write: undefined });
    return known ?? children.at(-1)!;
  }
}
