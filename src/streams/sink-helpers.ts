import { RecordError } from "../base/errors.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import { type InFlightBatch, selectByOrigin } from "../model/batch.js";

type ResultBatch = InFlightBatch<ByteBatch>;

/** Rejects the input events whose results a sink has refused, each with its reason, and drops all their results. */
export function rejectRefused(inFlight: ResultBatch, reasons: ReadonlyMap<number, string>): ResultBatch {
  if (reasons.size === 0) return inFlight;
  const failures = new Map(inFlight.failures);
  for (const [index, reason] of reasons)
    failures.set(index, new RecordError("output-failed", `The result cannot be written. ${reason}`));
  return { ...inFlight, failures, batch: selectByOrigin(inFlight.batch, (index) => !reasons.has(index)) };
}
