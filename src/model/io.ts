// The contracts of a pipeline's inputs and outputs: where its events come from, and where its results and rejects go.

import type { InFlightBatch, InputBatch } from "./batch.js";

export interface Input<B> {
  /** Resolves with up to `max` items as soon as there is one, or with undefined at the end. Reads may not overlap. */
  read(max: number): Promise<InputBatch<B> | undefined>;
  /** For an input that is a log, returns the partitions that are currently assigned to it. */
  partitions?(): ReadonlyMap<number, { readonly isCaughtUp: boolean }>;
  /** Stops reading at once. A read that is in flight may then fail, or never settle. */
  close(): void;
}

/** Where a run's results go, such as a file, a topic or a table. */
export interface Sink<B> {
  /** Whether the sink can refuse some results, so that a batch's rejects are known only once it has been written. */
  readonly mayRefuse: boolean;
  /** Whether a write must wait for the one before it. */
  readonly isSerial: boolean;
  /** Resolves once the results are acknowledged. In the batch that it returns, the refused events have failed. */
  write(inFlight: InFlightBatch<B>): Promise<InFlightBatch<B>>;
  /** Called once all the writes of a run have been acknowledged. */
  finish?(): Promise<void>;
  close(): Promise<void>;
}

/** A destination for text: a file, a stream, or a topic for rejects. */
export interface Output {
  /** Takes whole lines of NDJSON, and resolves once they are acknowledged. Writes land in the order of their calls. */
  write(lines: Buffer): Promise<void>;
  close(): Promise<void>;
}

/** The counts always satisfy `in = processed + filtered + rejected + pending`. */
export interface EventCounts {
  /** The events read. */
  readonly in: number;
  /** The events whose results have been handed over. */
  readonly processed: number;
  /** The events dropped by a `where`, by `how: inner` or by a `map`. */
  readonly filtered: number;
  readonly rejected: number;
  /** The events in flight, and those left unfinished by a stop, an outage or a rebalance. */
  readonly pending: number;
}

/** The columns that a flat input, such as a CSV, is expected to have. */
export interface InputColumns {
  /** The key columns of the first lookup, which identify the header row. */
  readonly keyColumns: readonly string[];
  /** The other keys and times that only the input can supply. */
  readonly otherColumns: readonly string[];
  /** The other keys and times that no lookup writes. After a `map`, they may come from the map instead. */
  readonly laterKeyColumns: readonly string[];
}
