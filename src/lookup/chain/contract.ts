// The contract between a chain and its steps.

import type { Path } from "../../base/path.js";
import type { ScanPlan } from "../../model/scan-plan.js";
import type { StepEvents } from "./events.js";
import type { StepGuard } from "./expressions.js";
import type { FieldWrite } from "./writes.js";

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

/** A step in a chain, for one run. */
export interface ChainStep {
  readonly when?: StepGuard | undefined;
  /** Does the step's work on a batch, or starts it. It adds its outputs to `events`, in the order of `addOutput`. */
  start(events: StepEvents): StepProgress | undefined;
}

/** The part of a step's work that is left after `start`. */
export interface StepProgress {
  /** Returns the first of the events that has no answer yet, or `to`. */
  firstWaiting?(from: number, to: number): number;
  /** Counts ready events, and drops those that the step filters or fails. Each event is classified exactly once. */
  classify(from: number, to: number): void;
  release?(): void;
}

/** A chain as its processor needs it. */
export interface ChainPlan extends ScanPlan {
  readonly steps: readonly { readonly step: ChainStep; readonly startsWave: boolean }[];
  /** The outputs before this one are only read, since a `select` leaves them out. */
  readonly firstWrittenOutput: number;
}
