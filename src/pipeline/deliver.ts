import type { Output } from "../core/batch.js";
import { Fault, type Reject } from "../core/errors.js";
import type { Patience } from "../core/patience.js";
import type { Parcel } from "../lookup/parcel.js";
import type { ByteBatch } from "../records/batches/byte-batch.js";
import { TOMBSTONE } from "../records/formats/faults.js";
import type { Ledger } from "./ledger.js";
import { Publisher } from "./publish.js";
import { type Run, rejectsOf } from "./run.js";
import { type Destination, storing } from "./store.js";

export interface Outputs {
  readonly results: Output | Destination | Publisher;
  readonly rejects: Output;
  /** If it is set, writing to a table waits for an outage to end. */
  readonly patience?: Patience | undefined;
}

/** How far the run may get ahead of its outputs. */
const MAX_UNWRITTEN_BYTES = 2 ** 22;
const MAX_UNWRITTEN_PARCELS = 1024;

/** Writes a run to its outputs, and goes on meanwhile. A parcel counts as processed only once it is acknowledged. */
export async function deliver(
  run: Run<ByteBatch>,
  { results, rejects, patience }: Outputs,
  ledger: Ledger,
): Promise<void> {
  /** Oldest first. Each resolves after the one before it. */
  const unwritten: Promise<void>[] = [];
  let unwrittenBytes = 0;
  const toTopic = results instanceof Publisher;
  const parcels = sifted(run.untilOutage({ holds: toTopic }), toTopic && results.takesTombstones);
  const write = async (given: Parcel<ByteBatch>): Promise<Parcel<ByteBatch>> => {
    const parcel = toTopic ? await results.publish(given) : given;
    const lines = linesOf(rejectsOf(parcel));
    if (toTopic) parcel.arrival.release(parcel.inputs.length);
    const { bytes } = parcel.batch;
    const writing = "write" in results && bytes.length > 0 && results.write(bytes);
    unwrittenBytes += lines.length;
    await Promise.all([writing, lines.length > 0 && rejects.write(lines)]);
    unwrittenBytes -= lines.length;
    return parcel;
  };
  try {
    for await (const given of "writer" in results ? storing(parcels, results, patience) : parcels) {
      // An arrival that is held counts too, since all its events may have been filtered.
      const sizeBytes = Math.max(given.batch.bytes.length, toTopic ? shareOfArrival(given) : 0);
      const written = Promise.all([write(given), unwritten.at(-1)]).then(([parcel]) => {
        ledger.settle(parcel);
        parcel.arrival.acknowledge?.(parcel.inputs.length);
        parcel.batch.release();
        unwritten.shift();
        unwrittenBytes -= sizeBytes;
      });
      // The input may be quiet for hours, and a broken output should not go unnoticed until then.
      written.catch((error: unknown) => run.abort(error));
      unwritten.push(written);
      unwrittenBytes += sizeBytes;
      while (unwrittenBytes > MAX_UNWRITTEN_BYTES || unwritten.length > MAX_UNWRITTEN_PARCELS) await unwritten[0];
    }
  } finally {
    await unwritten.at(-1);
  }
}

function shareOfArrival({ arrival: { batch }, inputs }: Parcel<ByteBatch>): number {
  return Math.ceil((batch.sizeBytes * inputs.length) / Math.max(1, batch.count));
}

/** Leaves out what has been revoked. Tombstones, which have come through the steps as faults, are kept or else filtered. */
async function* sifted(
  parcels: AsyncIterable<Parcel<ByteBatch>>,
  keepsTombstones: boolean,
): AsyncGenerator<Parcel<ByteBatch>> {
  for await (const parcel of parcels) {
    if (parcel.arrival.isRevoked?.()) continue;
    const tombstones =
      parcel.arrival.records && parcel.problems.size > 0
        ? [...parcel.inputs].filter((input) => parcel.problems.get(input) === TOMBSTONE)
        : [];
    const problems =
      tombstones.length === 0
        ? parcel.problems
        : new Map([...parcel.problems].filter(([, problem]) => problem !== TOMBSTONE));
    yield tombstones.length === 0
      ? parcel
      : { ...parcel, problems, tombstones: keepsTombstones ? tombstones : undefined };
  }
}

/** A parcel as NDJSON in which each reject stands in its event's place. It ends before an event that met an outage. */
export function linesInPlace({ arrival, batch, problems }: Parcel<ByteBatch>): Buffer {
  if (problems.size === 0) return batch.bytes;
  const pieces: Buffer[] = [];
  let [event, start] = [0, 0];
  for (const [input, problem] of [...problems].sort(([a], [b]) => a - b)) {
    while (batch.origins[event]! < input) event++;
    const end = batch.spans[event * 2] ?? batch.bytes.length;
    pieces.push(batch.bytes.subarray(start, end));
    if (!(problem instanceof Fault)) return Buffer.concat(pieces);
    pieces.push(linesOf([arrival.rejectOf(input, problem)]));
    start = end;
  }
  return Buffer.concat([...pieces, batch.bytes.subarray(start)]);
}

export function linesOf(rejects: readonly Reject[]): Buffer {
  return Buffer.from(rejects.map((reject) => `${JSON.stringify(reject)}\n`).join(""));
}
