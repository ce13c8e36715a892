import { RecordError } from "../base/errors.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import { type InFlightBatch, selectByOrigin } from "../lookup/parcel.js";
import type { Output } from "../model/batch.js";

/** Where a run's results go: lines of text, a topic or a table. */
export interface Sink {
  /** Whether it can refuse some results, so that a parcel's rejects are known only once it has been written. */
  readonly mayRefuse: boolean;
  /** Otherwise they are filtered. */
  readonly takesTombstones: boolean;
  /** Whether a write must wait for the one before it. */
  readonly isSerial: boolean;
  /** It resolves on acknowledgement, with the events whose results were refused as rejects. If it `mayRefuse`, the arrival is held until then. */
  write(inFlight: InFlightBatch<ByteBatch>): Promise<InFlightBatch<ByteBatch>>;
  /** Called once all the writes of a run have been acknowledged. */
  finish?(): Promise<void>;
  close(): Promise<void>;
}

export function lineSink(output: Output): Sink {
  return {
    mayRefuse: false,
    takesTombstones: false,
    isSerial: false,
    async write(inFlight) {
      if (inFlight.batch.bytes.length > 0) await output.write(inFlight.batch.bytes);
      return inFlight;
    },
    close: () => output.close(),
  };
}

/** Rejects some input events, each for a reason, and drops all their results. */
export function withRefusals(
  inFlight: InFlightBatch<ByteBatch>,
  reasons: ReadonlyMap<number, string>,
): InFlightBatch<ByteBatch> {
  if (reasons.size === 0) return inFlight;
  const failures = new Map(inFlight.failures);
  for (const [input, reason] of reasons)
    failures.set(input, new RecordError("output-failed", `The result cannot be written. ${reason}`));
  const isKept = (input: number): boolean => !reasons.has(input);
  const batch = selectByOrigin(inFlight.batch, isKept);
  return { ...inFlight, failures, batch, tombstones: inFlight.tombstones?.filter(isKept) };
}
