// What a batch needs to know to scan its events for a chain of steps, and to write the steps' outputs into them.

import type { Path, PlainPath, Segment } from "../base/path.js";
import type { ValueSource } from "./value-sources.js";

/** Steps that share one scan of each event and one splice. */
export interface ScanPlan {
  readonly outputs: readonly OutputPlan[];
  /** The scope of the events comes first, and every other scope comes after its parent. */
  readonly scopes: readonly ArrayScope[];
  /** The root of the tree of paths that the steps write. */
  readonly writeRoot: WriteNode;
  /** Whether the tree is written into an empty object, and not into the event. */
  readonly replacesEvents: boolean;
}

/** The shape of one `StepOutput`. */
export interface OutputPlan {
  /** The output has a slot for each element of this scope. */
  readonly scope: ArrayScope;
  /** Only a chain's last output can explode. */
  readonly explodes: boolean;
  /** The columns that value sources of kind `column` refer to. */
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

/** Stands for the scope of the events, wherever only the scope's slots matter. */
export const EVENT_SCOPE: ArrayScope = { id: 0, array: undefined, paths: [] };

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
  /** The position of the step's output in the plan. */
  readonly output: number;
  /** What to write, by the slot's status. */
  readonly valueSources: readonly ValueSource[];
  /** Whether the node stands for several slots, and so gets an array with a value for each. */
  readonly collects: boolean;
}
