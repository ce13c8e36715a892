import { Fault } from "../base/errors.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import { type Parcel, selectByOrigin } from "../lookup/parcel.js";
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
  write(parcel: Parcel<ByteBatch>): Promise<Parcel<ByteBatch>>;
  /** Called once all the writes of a run have been acknowledged. */
  finish?(): Promise<void>;
  close(): Promise<void>;
}

export function lineSink(output: Output): Sink {
  return {
    mayRefuse: false,
    takesTombstones: false,
    isSerial: false,
    async write(parcel) {
      if (parcel.batch.bytes.length > 0) await output.write(parcel.batch.bytes);
      return parcel;
    },
    close: () => output.close(),
  };
}

/** Rejects some input events, each for a reason, and drops all their results. */
export function withRefusals(parcel: Parcel<ByteBatch>, reasons: ReadonlyMap<number, string>): Parcel<ByteBatch> {
  if (reasons.size === 0) return parcel;
  const problems = new Map(parcel.problems);
  for (const [input, reason] of reasons)
    problems.set(input, new Fault("output-failed", `The result cannot be written. ${reason}`));
  const isKept = (input: number): boolean => !reasons.has(input);
  const batch = selectByOrigin(parcel.batch, isKept);
  return { ...parcel, problems, batch, tombstones: parcel.tombstones?.filter(isKept) };
}
