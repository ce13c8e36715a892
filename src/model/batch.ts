// The contracts between the operator and the events that it moves, which are bytes or objects.

import type { RecordError, Reject } from "../base/errors.js";
import type { Fields } from "../base/json.js";
import type { Answers } from "./answers.js";
import type { LogRecords } from "./log-records.js";
import type { Probe } from "./probe.js";
import type { ScanPlan, ScanStep } from "./stage.js";

/** Events that travel together. A batch never changes; each stage makes new ones. */
export interface Batch<Self> {
  readonly count: number;
  /** The memory that it keeps alive, as far as that is known. */
  readonly sizeBytes: number;
  /** For each event, the number in its arrival of the input event that it stems from. They never descend. */
  readonly origins: Uint32Array;
  scan(stage: ScanPlan): BatchScan<Self>;
  /** `onRounded` is told of each field whose number comes back from a `map` with fewer digits than it had. */
  edit(onRounded?: (field: string) => void): EventEditor<Self>;
  select(events: Uint32Array): Self;
  /** Says that nothing will use the batch again, so that its memory can be. It is optional. */
  release(): void;
}

/** A batch as one lookup stage sees it. */
export interface BatchScan<B> {
  /** The events that are broken in themselves. Their slots have no key. */
  readonly faults: ReadonlyMap<number, RecordError>;
  probe(step: ScanStep): Probe;
  /** Event `i` has the step's slots from `firsts[i]` up to `firsts[i + 1]`. */
  firstSlots(step: ScanStep): Uint32Array;
  /** The bytes of the events from `from` up to `to`. */
  sizeOf(from: number, to: number): number;
  /** Writes the answers, one set per step, into some of the events. An event that cannot take them is rejected. */
  finish(events: Uint32Array, answers: readonly Answers[], reject: RejectEvent): B;
  /** Says that nothing will use the scan again. */
  release(): void;
}

/** A batch as a `map` sees it. */
export interface EventEditor<B> {
  /** A copy of an event that the caller may change. */
  read(event: number): Fields;
  /** Puts `values[event]` in place of each of some events. A value that is no JSON is rejected. */
  finish(events: Uint32Array, values: readonly Fields[], reject: RejectEvent): B;
}

export type RejectEvent = (event: number, fault: RecordError) => void;

/** Events as they came from an input, which a reject can still quote after any number of stages. */
export interface InputBatch<B> {
  readonly batch: B;
  /** Whether its input has counted its events already, as a join has those that it rejects. */
  readonly isAccounted?: boolean;
  /** If its events are the values of a log's records. */
  readonly records?: LogRecords;
  rejectOf(event: number, fault: RecordError): Reject;
  /** Told that the results and rejects of this many more of its events have been written. */
  acknowledge?(events: number): void;
  /** Whether its events have been given to another reader, so that nothing more of them is to be written. */
  isRevoked?(): boolean;
  /** Says that this many more of its events will not be quoted again. */
  release(events: number): void;
}

export interface Input<B> {
  /** Up to `max` events, as soon as there is one; undefined at the end. One read at a time. */
  read(max: number): Promise<InputBatch<B> | undefined>;
  /** If it is a log: the partitions that it reads now. */
  partitions?(): ReadonlyMap<number, { readonly isCaughtUp: boolean }>;
  /** Lets go of the source at once. A read that is under way may then fail, or never end. */
  close(): void;
}

export interface Output {
  /** Takes whole lines of NDJSON, and resolves once they are acknowledged. Writes land in the order of their calls. */
  write(lines: Buffer): Promise<void>;
  close(): Promise<void>;
}
