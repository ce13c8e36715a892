import { RecordError, type Reject } from "../base/errors.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import type { InFlightBatch } from "../model/batch.js";

/** Returns a batch's rejects, in input order. */
export function listRejects({ inputBatch, indexes, failures }: InFlightBatch<unknown>): Reject[] {
  if (inputBatch.rejects !== undefined) return Array.from(indexes, (index) => inputBatch.rejects![index]!);
  return [...failures]
    .sort(([a], [b]) => a - b)
    .flatMap(([index, failure]) => (failure instanceof RecordError ? inputBatch.createReject(index, failure) : []));
}

/** Returns a batch as NDJSON, with each reject in its event's place. Stops before an event that met an outage. */
export function formatWithRejects({ inputBatch, batch, failures }: InFlightBatch<ByteBatch>): Buffer {
  if (failures.size === 0) return batch.bytes;
  const pieces: Buffer[] = [];
  let [event, start] = [0, 0];
  for (const [index, failure] of [...failures].sort(([a], [b]) => a - b)) {
    while (event < batch.count && batch.origins[event]! < index) event++;
    const end = batch.spans[event * 2] ?? batch.bytes.length;
    pieces.push(batch.bytes.subarray(start, end));
    if (!(failure instanceof RecordError)) return Buffer.concat(pieces);
    pieces.push(formatRejects([inputBatch.createReject(index, failure)]));
    start = end;
  }
  return Buffer.concat([...pieces, batch.bytes.subarray(start)]);
}

export function formatRejects(rejects: readonly Reject[]): Buffer {
  return Buffer.from(rejects.map((reject) => `${JSON.stringify(reject)}\n`).join(""));
}
