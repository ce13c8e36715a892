// What a batch needs to know to scan its events for a lookup stage, and to write the rows into them.

import type { Json } from "../base/json.js";
import type { Path, PlainPath, Segment } from "../base/path.js";
import type { TimeReader } from "../base/time/reader.js";
import type { KeyShape } from "./key.js";

/** Lookups that do not depend on one another, and so share one scan of each event and one splice. */
export interface ScanPlan {
  readonly steps: readonly ScanStep[];
  /** The scope of the events comes first, and every other scope comes after its parent. */
  readonly scopes: readonly ArrayScope[];
  /** The root of the tree of paths that the steps write. */
  readonly writeRoot: WriteNode;
}

export interface ScanStep {
  readonly keyShape: KeyShape;
  /** The step has a slot for each element of this scope. */
  readonly scope: ArrayScope;
  readonly by: readonly ScopedField[];
  /** Without a `field`, the time is the timestamp of the event's record. */
  readonly asOf: { readonly field: ScopedField | undefined; readonly reader: TimeReader } | undefined;
  /** Only a stage's last step can explode. */
  readonly explodes: boolean;
  /** The columns that the step's value sources of kind `column` refer to. */
  readonly columns: readonly string[];
}

/** The events, or all the elements that one wildcard ranges over. */
export interface ArrayScope {
  /** The scope's position in the stage's `scopes`. */
  readonly id: number;
  /** The array whose elements these are; undefined for the events. */
  readonly array: ScopedField | undefined;
  /** Every path that the stage needs within an element. The first is empty: the element itself. */
  readonly paths: PlainPath[];
}

/** A value within each element of a scope: the one at `scope.paths[index]`. */
export interface ScopedField {
  readonly scope: ArrayScope;
  readonly index: number;
  /** The whole path, from the event. */
  readonly path: Path;
}

/** A node in the tree of paths that a stage writes to. A leaf has a write. Siblings have segments of one kind. */
export interface WriteNode {
  readonly segment: Segment;
  readonly field: ScopedField;
  readonly children: WriteNode[];
  write: StepWrite | undefined;
}

export interface StepWrite {
  /** The position of the writing step in the stage. */
  readonly step: number;
  /** What to write, by the slot's status. */
  readonly valueSources: readonly ValueSource[];
  /** Whether the node stands for several slots, and so gets an array with a value for each. */
  readonly collects: boolean;
}

export type ValueSource =
  | { readonly kind: "row" }
  | { readonly kind: "column"; readonly column: number }
  | { readonly kind: "literal"; readonly json: string; readonly value: Json }
  | { readonly kind: "nothing" };
