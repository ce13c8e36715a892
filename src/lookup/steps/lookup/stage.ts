import { overlaps, type Path, type PlainPath, samePath, wildcardPrefix } from "../../../base/path.js";
import type { Batch, InFlightBatch } from "../../../model/batch.js";
import type { ArrayScope, ScanPlan, ScanStep, ScopedField, WriteNode } from "../../../model/scan-plan.js";
import { MAX_STAGE_BYTES, type Stage, type StageProcessor } from "../../stage.js";
import { type LookupOptions, listReadPaths } from "./options.js";
import { type BoundLookup, LookupProcessor } from "./processor.js";
import { findWildcardRange, listTargets } from "./targets.js";

/** A stage of independent lookups, which share one scan of each event and query their tables concurrently. */
export class LookupStage implements Stage, ScanPlan {
  readonly maxBytes = MAX_STAGE_BYTES;
  readonly lookups: BoundLookup[] = [];
  readonly steps: ScanStep[] = [];
  readonly scopes: ArrayScope[] = [{ id: 0, array: undefined, paths: [[]] }];
  readonly writeRoot: WriteNode = { segment: "", field: this.#ensureField([]), children: [], write: undefined };
  readonly #written: Path[] = [];

  /** Whether the step gives the same result in this stage as it would after it. */
  accepts(options: LookupOptions): boolean {
    const paths = [...listReadPaths(options), ...listTargets(options).map(({ path }) => path)];
    const isTouched = paths.some((path) => this.#written.some((written) => overlaps(written, path)));
    return !isTouched && !this.steps.at(-1)?.explodes;
  }

  add(lookup: BoundLookup): void {
    const { options, table, many, times } = lookup;
    const scope = this.#ensureScope(findWildcardRange(options));
    for (const { path, valueSources } of listTargets(options, many)) {
      const node = this.#ensureNode(path);
      node.write = { step: this.steps.length, valueSources, collects: node.field.scope !== scope };
      this.#written.push(path);
    }
    this.lookups.push(lookup);
    this.steps.push({
      keyShape: table.keyShape,
      scope,
      by: options.by.map((path) => this.#ensureField(path)),
      asOf: options.asOf && { field: options.asOf.field && this.#ensureField(options.asOf.field), reader: times! },
      explodes: options.explode,
      columns: options.fields?.map(([column]) => column) ?? [],
    });
  }

  process<B extends Batch<B>>(inFlight: InFlightBatch<B>, onProgress: () => void): StageProcessor<B> {
    return new LookupProcessor(this, this.lookups, inFlight, onProgress);
  }

  /** Finds or adds the scope for `range`, which must be empty or end with a wildcard. */
  #ensureScope(range: Path): ArrayScope {
    if (range.length === 0) return this.scopes[0]!;
    const array = this.#ensureField(range.slice(0, -1));
    const known = this.scopes.find((scope) => scope.array !== undefined && samePath(scope.array.path, array.path));
    if (known === undefined) this.scopes.push({ id: this.scopes.length, array, paths: [[]] });
    return known ?? this.scopes.at(-1)!;
  }

  #ensureField(path: Path): ScopedField {
    const range = wildcardPrefix(path);
    const scope = this.#ensureScope(range);
    const within = path.slice(range.length) as PlainPath;
    if (!scope.paths.some((known) => samePath(known, within))) scope.paths.push(within);
    return { scope, index: scope.paths.findIndex((known) => samePath(known, within)), path };
  }

  #ensureNode(path: Path): WriteNode {
    if (path.length === 0) return this.writeRoot;
    const { children } = this.#ensureNode(path.slice(0, -1));
    const segment = path.at(-1)!;
    const known = children.find((child) => child.segment === segment);
    if (known === undefined) children.push({ segment, field: this.#ensureField(path), children: [], write: undefined });
    return known ?? children.at(-1)!;
  }
}
