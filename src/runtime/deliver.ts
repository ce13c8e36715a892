import type { ByteBatch } from "../batches/byte-batch.js";
import { TOMBSTONE } from "../formats/json/validation.js";
import type { Parcel } from "../lookup/parcel.js";
import type { Output } from "../model/batch.js";
import type { Sink } from "../streams/sink.js";
import type { Ledger } from "./counters.js";
import { linesOf, rejectsOf } from "./rejects.js";
import type { Run } from "./run.js";

export interface Outputs {
  readonly results: Sink;
  readonly rejects: Output;
}

/** How far the run may get ahead of its outputs. */
const MAX_UNWRITTEN_BYTES = 2 ** 22;
const MAX_UNWRITTEN_PARCELS = 1024;

/** Writes a run to its outputs, and goes on meanwhile. A parcel counts as processed only once it is acknowledged. */
export async function deliver(run: Run<ByteBatch>, { results, rejects }: Outputs, ledger: Ledger): Promise<void> {
  /** Oldest first. Each resolves after the one before it. */
  const unwritten: Promise<void>[] = [];
  let unwrittenBytes = 0;
  const withRejects = async (
    given: Parcel<ByteBatch>,
    writing: ReturnType<Sink["write"]>,
  ): Promise<Parcel<ByteBatch>> => {
    const parcel = results.mayRefuse ? await writing : given;
    const lines = linesOf(rejectsOf(parcel));
    parcel.arrival.release(parcel.inputs.length);
    unwrittenBytes += lines.length;
    await Promise.all([writing, lines.length > 0 && rejects.write(lines)]);
    unwrittenBytes -= lines.length;
    return parcel;
  };
  try {
    for await (const given of sifted(run.untilOutage({ holds: true }), results.takesTombstones)) {
      // An arrival that is held counts too, since all its events may have been filtered.
      const sizeBytes = Math.max(given.batch.bytes.length, results.mayRefuse ? shareOfArrival(given) : 0);
      const writing = results.write(given);
      const written = Promise.all([withRejects(given, writing), unwritten.at(-1)]).then(([parcel]) => {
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
      if (results.isSerial) await writing;
      while (unwrittenBytes > MAX_UNWRITTEN_BYTES || unwritten.length > MAX_UNWRITTEN_PARCELS) await unwritten[0];
    }
  } finally {
    await unwritten.at(-1);
  }
  await results.finish?.();
}

function shareOfArrival({ arrival: { batch }, inputs }: Parcel<ByteBatch>): number {
  return Math.ceil((batch.sizeBytes * inputs.length) / Math.max(1, batch.count));
}

/** Leaves out what has been revoked. */
async function* sifted(
  parcels: AsyncIterable<Parcel<ByteBatch>>,
  keepsTombstones: boolean,
): AsyncGenerator<Parcel<ByteBatch>> {
  for await (const parcel of parcels) {
    if (parcel.arrival.isRevoked?.()) {
      parcel.arrival.release(parcel.inputs.length);
      continue;
    }
    yield withTombstones(parcel, keepsTombstones);
  }
}

/** Tombstones have come through the steps as faults. They are no rejects, and are passed on or else filtered. */
function withTombstones(parcel: Parcel<ByteBatch>, areKept: boolean): Parcel<ByteBatch> {
  if (parcel.arrival.records === undefined || parcel.problems.size === 0) return parcel;
  const tombstones = [...parcel.inputs].filter((input) => parcel.problems.get(input) === TOMBSTONE);
  const problems = new Map([...parcel.problems].filter(([, problem]) => problem !== TOMBSTONE));
  return { ...parcel, problems, tombstones: areKept ? tombstones : undefined };
}
