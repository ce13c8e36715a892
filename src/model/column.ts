// Columns: how steps read the values of a batch, and hand over the values that they write.

import type { Spans } from "../base/bytes.js";

/** One JSON text for each slot. An empty span is an absent value. */
export interface JsonSpans {
  readonly bytes: Buffer;
  readonly spans: Spans;
}

/** A value for each slot: a field of the events, a part of an earlier step's rows, or the results of an expression. */
export interface Column {
  /** The values as text, which expressions and batches of bytes read. */
  readonly json: JsonSpans;
  /** Returns a value as batches of objects need it: undefined if it is absent, and the same object if it is one. */
  valueAt(slot: number): unknown;
  isAbsent(slot: number): boolean;
}

/** What a step has for each slot. The slot's status selects the step's `ValueSource`. */
export interface StepOutput {
  readonly statuses: Uint8Array;
  /** The rows, as far as they have arrived. */
  readonly rows: JsonSpans;
  /** If the step explodes, the length of each slot's array of rows. */
  readonly counts?: Uint32Array | undefined;
  /** With `when`: for each event, 1 if the step leaves it alone. */
  readonly skipped?: Uint8Array | undefined;
  /** For a batch of objects, returns a function that gives the row of a slot from `from` up to `to`. */
  createReader(from: number, to: number): (slot: number) => unknown;
  /** Returns the bytes that the rows of the slots from `from` up to `to` add to their events. */
  sizeOf(from: number, to: number): number;
}
