import { RecordError } from "../base/errors.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import { type InFlightBatch, selectByOrigin } from "../model/batch.js";

/** Rejects some input events, each for a reason, and drops all their results. */
export function rejectRefused(
  inFlight: InFlightBatch<ByteBatch>,
  reasons: ReadonlyMap<number, string>,
): InFlightBatch<ByteBatch> {
  if (reasons.size === 0) return inFlight;
  const failures = new Map(inFlight.failures);
  for (const [index, reason] of reasons)
    failures.set(index, new RecordError("output-failed", `The result cannot be written. ${reason}`));
  return { ...inFlight, failures, batch: selectByOrigin(inFlight.batch, (index) => !reasons.has(index)) };
}
