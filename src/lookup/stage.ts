// What the operator runs. Steps are compiled into stages, and several steps may share one.

import type { Batch, EventFailure, InFlightBatch, RejectEvent } from "../model/batch.js";

export interface Stage {
  /** A stage that holds this much takes no more, so that memory is bounded however large the events are. */
  readonly maxBytes: number;
  /** Starts on a batch. `onProgress` is to be called when more events become ready, but not before this has returned. */
  process<B extends Batch<B>>(inFlight: InFlightBatch<B>, onProgress: () => void): StageProcessor<B>;
}

export const MAX_STAGE_BYTES = 2 ** 26;

/** Drops an event: with a failure, or else as filtered. */
export type DropEvent = (event: number, failure?: EventFailure) => void;

/** One stage's work on one batch. Its methods take ranges of events, from `from` up to `to`, to spare a call for each. */
export interface StageProcessor<B> {
  /** Returns the first of the events that is not ready, or `to`. */
  firstWaiting(from: number, to: number): number;
  /** Returns about how large the results of some ready events will be. */
  estimateBytes(from: number, to: number): number;
  /** Drops the events that do not go on. It is called once for each ready event. */
  classify(from: number, to: number, drop: DropEvent): void;
  /** Returns the results of the events that go on. */
  finish(events: Uint32Array, reject: RejectEvent): B;
  /** Called once every event has left the stage. */
  release(): void;
}
