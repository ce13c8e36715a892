import type { RecordError, SourceError } from "../base/errors.js";
import type { RejectEvent } from "../model/batch.js";

/** A fault rejects its event. An outage says nothing about the event. */
export type EventFailure = RecordError | SourceError;

/** One stage's work on one batch. It is asked about runs of events, from `from` up to `to`, to spare a call for each. */
export interface StageProcessor<B> {
  /** The first of the events that is not ready, or `to`. */
  firstWaiting(from: number, to: number): number;
  /** About how many bytes some ready events come to. */
  estimateBytes(from: number, to: number): number;
  /** Names the events that do not go on: with a problem, or else as filtered. It is called once for each ready event. */
  classify(from: number, to: number, drop: (event: number, problem?: EventFailure) => void): void;
  finish(events: Uint32Array, reject: RejectEvent): B;
  /** Called once every event has left. */
  release(): void;
}
