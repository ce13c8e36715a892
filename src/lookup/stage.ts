// The contract of a stage, which the operator runs. Steps are compiled into stages, and several steps may share one.

import type { Batch, EventFailure, InFlightBatch, RejectEvent } from "../model/batch.js";

export interface Stage {
  /** A stage that holds this many bytes accepts no more, so that memory is bounded however large the events are. */
  readonly maxBytes: number;
  /** Starts on a batch. The stage calls `onProgress` when more events are ready, but never before this returns. */
  process<B extends Batch<B>>(inFlight: InFlightBatch<B>, onProgress: () => void): StageProcessor<B>;
}

export const MAX_STAGE_BYTES = 2 ** 26;

/** Drops an event: with a failure, or else as filtered. */
export type DropEvent = (event: number, failure?: EventFailure) => void;

/** Processes one batch for one stage. Methods take event ranges, `from` up to `to`, to avoid a call per event. */
export interface StageProcessor<B> {
  /** Returns the first of the events that is not ready, or `to`. */
  firstWaiting(from: number, to: number): number;
  /**
   * Returns the range of the events that have become ready since the last call. Without it, `order: any` must look at
   * every waiting event each time. The stage must estimate 0 bytes, so that no ready event is left behind.
   */
  takeNewlyReady?(): readonly [from: number, to: number];
  /** Returns the approximate size of the results of some ready events. */
  estimateBytes(from: number, to: number): number;
  /** Drops the events that are filtered or have failed. Each ready event is classified exactly once. */
  classify(from: number, to: number, drop: DropEvent): void;
  /** Returns the results of the events that were not dropped. */
  buildResults(events: Uint32Array, reject: RejectEvent): B;
  /** Called once every event has left the stage. */
  release(): void;
}
