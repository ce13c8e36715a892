// A pipeline's steps, compiled. lookup/ builds these, and the batches in records/ carry them out.
import type { Fields, Json } from "../base/json.js";
import type { Path, PlainPath, Segment } from "../base/path.js";
import type { TimeReader } from "../base/time/reader.js";
import type { TableReader } from "./table.js";

/** A user's step: it gives the new event, or null to filter. What it returns is checked, not trusted. */
export type MapFunction = (event: Fields) => unknown;

/** Tells the user, once for each step, that a map has rounded a number. */
export interface RoundingWarning {
  /** Undefined once the warning has been given, so that nothing need look for more. */
  report: ((field: string) => void) | undefined;
}

export interface MapStage {
  readonly kind: "map";
  /** The step's position in the pipeline, from 0. */
  readonly position: number;
  readonly map: MapFunction;
  readonly rounding: RoundingWarning;
}

/** Lookups that do not depend on one another, and so share one scan of each event and one splice. */
export interface ScanPlan {
  readonly kind: "lookup";
  readonly steps: readonly ScanStep[];
  /** The event itself first; each other scope comes after its parent. */
  readonly scopes: readonly ArrayScope[];
  /** The root of all that the steps write. */
  readonly place: WriteNode;
}

export type Stage = MapStage | ScanPlan;

export interface ScanStep {
  readonly position: number;
  readonly table: TableReader;
  /** The step has a slot for each element of this scope. */
  readonly scope: ArrayScope;
  readonly by: readonly ScopedField[];
  /** Without a `field`, the time is the timestamp of the event's record. */
  readonly asOf: { readonly field: ScopedField | undefined; readonly reader: TimeReader } | undefined;
  readonly isInner: boolean;
  /** What an outage does to an event. */
  readonly onError: "fail" | "reject" | "pass";
  /** Only a stage's last step can explode. */
  readonly explodes: boolean;
  /** The columns that the step's `column` fills refer to. */
  readonly columns: readonly string[];
}

/** The events, or all the elements that one wildcard ranges over. */
export interface ArrayScope {
  /** Its position in the stage's `scopes`. */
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
  /** The position of its step in the stage. */
  readonly step: number;
  /** What to write, by the slot's status. */
  readonly fills: readonly ValueSource[];
  /** Whether the place stands for several slots, and so gets an array with a fill for each. */
  readonly collects: boolean;
}

export type ValueSource =
  | { readonly kind: "row" }
  | { readonly kind: "column"; readonly column: number }
  | { readonly kind: "literal"; readonly json: string; readonly value: Json }
  | { readonly kind: "nothing" };
