// The contracts between the operator and the events that it moves, which are either bytes or objects.

import type { RecordError, Reject, SourceError } from "../base/errors.js";
import type { Fields } from "../base/json.js";
import type { Answers } from "./answers.js";
import type { LogRecords } from "./log-records.js";
import type { Probe } from "./probe.js";
import type { ScanPlan, ScanStep } from "./scan-plan.js";

/** Events that travel together. A batch never changes; each stage makes a new one. */
export interface Batch<Self> {
  readonly count: number;
  /** The memory that the batch keeps alive, as far as that is known. */
  readonly sizeBytes: number;
  /** For each event, the index in the input batch of the event that it came from. Origins never decrease. */
  readonly origins: Uint32Array;
  scan(plan: ScanPlan): BatchScan<Self>;
  /** Opens the batch for a `map`. `onRounded` is called for each field whose number loses digits in the map. */
  edit(onRounded?: (field: string) => void): EventEditor<Self>;
  select(events: Uint32Array): Self;
  /** Returns the batch's buffers to the pool. Calling it is optional. */
  release(): void;
}

/** A batch as one lookup stage sees it. */
export interface BatchScan<B> {
  /** The events that are invalid in themselves. Their slots have no key. */
  readonly faults: ReadonlyMap<number, RecordError>;
  probe(step: ScanStep): Probe;
  /** Event `i` has the step's slots from `firsts[i]` up to `firsts[i + 1]`. */
  firstSlots(step: ScanStep): Uint32Array;
  /** The bytes of the events from `from` up to `to`. */
  sizeOf(from: number, to: number): number;
  /** Writes the answers, one set per step, into some of the events. An event that cannot take them is rejected. */
  finish(events: Uint32Array, answers: readonly Answers[], reject: RejectEvent): B;
  release(): void;
}

/** A batch as a `map` sees it. */
export interface EventEditor<B> {
  /** Returns a copy of an event that the caller may change. */
  read(event: number): Fields;
  /** Replaces each of some events with `values[event]`. A value that cannot be JSON is rejected. */
  finish(events: Uint32Array, values: readonly Fields[], reject: RejectEvent): B;
}

export type RejectEvent = (event: number, fault: RecordError) => void;

/**
 * The result of one read of an input: a list of items, which are usually all events. An item that is not an event, such
 * as a Kafka tombstone, is absent from `batch`, and only keeps its place in the order. The input batch is held until
 * all its items are complete, so that a reject can quote the original event after any number of stages.
 */
export interface InputBatch<B> {
  /** The number of items. */
  readonly count: number;
  readonly batch: B;
  /** Set if the items are the records of a log. */
  readonly records?: LogRecords;
  /** Set if the items are events that the input has rejected and counted itself, such as a join's late events. */
  readonly rejects?: readonly Reject[];
  createReject(index: number, fault: RecordError): Reject;
  /** Called when the results and rejects of this many more items have been written. */
  acknowledge?(items: number): void;
  /** Whether the items' partition has been assigned to another reader, so that their results must not be written. */
  isRevoked?(): boolean;
  /** Called when this many more items can no longer be quoted by a reject, so that their memory may be freed. */
  release(items: number): void;
}

/** A `RecordError` rejects its event. A `SourceError` is an outage, and says nothing about the event. */
export type EventFailure = RecordError | SourceError;

/**
 * Some items of an input batch on their way through the operator. Each item has failed, has events in `batch`, or was
 * filtered. All results of one input event stay in the same in-flight batch.
 *
 * For example, of four items the second is a tombstone, the third is filtered, and the last explodes into two results:
 * `indexes` is [0, 1, 2, 3], and `batch.origins` is [0, 3, 3].
 */
export interface InFlightBatch<B> {
  readonly inputBatch: InputBatch<B>;
  /** The items' indexes in the input batch, ascending. */
  readonly indexes: Uint32Array;
  readonly batch: B;
  /** The failed items, by their index in the input batch. */
  readonly failures: ReadonlyMap<number, EventFailure>;
  /** Set by a sink that has passed some of the items on as tombstones. */
  readonly tombstonesWritten?: number;
}

export function selectByOrigin<B extends Batch<B>>(batch: B, isKept: (origin: number) => boolean): B {
  const events = Uint32Array.from(batch.origins.keys()).filter((event) => isKept(batch.origins[event]!));
  return events.length === batch.count ? batch : batch.select(events);
}
