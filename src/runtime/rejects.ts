import { RecordError, type Reject } from "../base/errors.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import type { InFlightBatch } from "../lookup/parcel.js";

/** A parcel's rejects, in input order. */
export function rejectsOf<B>({ inputBatch, failures }: InFlightBatch<B>): Reject[] {
  const inOrder = [...failures].sort(([a], [b]) => a - b);
  return inOrder.flatMap(([input, problem]) =>
    problem instanceof RecordError ? inputBatch.rejectOf(input, problem) : [],
  );
}

/** A parcel as NDJSON in which each reject stands in its event's place. It ends before an event that met an outage. */
export function linesInPlace({ inputBatch, batch, failures }: InFlightBatch<ByteBatch>): Buffer {
  if (failures.size === 0) return batch.bytes;
  const pieces: Buffer[] = [];
  let [event, start] = [0, 0];
  for (const [input, problem] of [...failures].sort(([a], [b]) => a - b)) {
    while (batch.origins[event]! < input) event++;
    const end = batch.spans[event * 2] ?? batch.bytes.length;
    pieces.push(batch.bytes.subarray(start, end));
    if (!(problem instanceof RecordError)) return Buffer.concat(pieces);
    pieces.push(linesOf([inputBatch.rejectOf(input, problem)]));
    start = end;
  }
  return Buffer.concat([...pieces, batch.bytes.subarray(start)]);
}

export function linesOf(rejects: readonly Reject[]): Buffer {
  return Buffer.from(rejects.map((reject) => `${JSON.stringify(reject)}\n`).join(""));
}
