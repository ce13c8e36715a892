// The contract between a chain and its steps.

import type { Path } from "../../base/path.js";
import type { WrittenField } from "../../batches/written-field.js";
import type { ScopedField } from "../../model/scan-plan.js";
import type { ValueSource } from "../../model/value-sources.js";
import type { StepCounters } from "../step-counters.js";
import type { StepEvents } from "./events.js";
import type { BoundExpression } from "./expressions.js";

/** What a step would do in a chain. The chain decides from this whether the step can join it. */
export interface ChainUse {
  readonly reads: readonly Path[];
  readonly writes?: readonly FieldWrite[];
  /** Whether the step filters events or replaces them, so that an earlier write might never be tried. */
  readonly discards?: boolean;
  /** Set if the step queries a table. */
  readonly lookup?: {
    /** Whether some events can wait much longer than others, and must not hold those back. */
    readonly holdsEvents: boolean;
    /** Whether batches must reach the table in input order, since they move a watermark. */
    readonly needsInputOrder: boolean;
  };
}

export interface FieldWrite {
  readonly path: Path;
  readonly valueSources: readonly ValueSource[];
}

/** Where a step finds the values of a path: in the events, or in what an earlier step of the chain writes. */
export type ColumnSource = { readonly field: ScopedField } | { readonly write: ChainWrite; readonly path: number };

export interface ChainWrite extends FieldWrite {
  /** The position of the writing step's output. */
  readonly output: number;
  /** Whether each event has one value at a path of names, so that later steps of the chain can read it. */
  readonly isReadable: boolean;
  readonly field: WrittenField;
  /** If the write leaves some events alone, and the field is read: its value before the write. */
  previous?: ColumnSource;
}

/** A step in a chain, for one run. */
export interface ChainStep {
  readonly when?: StepGuard | undefined;
  /** Does the step's work on a batch, or starts it. It adds its outputs to `events`, in the order of `addOutput`. */
  start(events: StepEvents): StepProgress | undefined;
}

export interface StepGuard {
  readonly condition: BoundExpression;
  /** Unset for the later parts of a `set`, so that an event is counted once. */
  readonly counters: StepCounters | undefined;
}

/** The part of a step's work that is left after `start`. */
export interface StepProgress {
  /** Returns the first of the events that has no answer yet, or `to`. */
  firstWaiting?(from: number, to: number): number;
  /** Counts ready events, and drops those that the step filters or fails. Each event is classified exactly once. */
  classify(from: number, to: number): void;
  release?(): void;
}
