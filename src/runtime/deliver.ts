import type { ByteBatch } from "../batches/byte-batch.js";
import { TOMBSTONE } from "../formats/json/validation.js";
import type { InFlightBatch } from "../lookup/parcel.js";
import type { Output } from "../model/batch.js";
import type { Sink } from "../streams/sink.js";
import type { PipelineCounters } from "./counters.js";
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
export async function deliver(
  run: Run<ByteBatch>,
  { results, rejects }: Outputs,
  counters: PipelineCounters,
): Promise<void> {
  /** Oldest first. Each resolves after the one before it. */
  const unwritten: Promise<void>[] = [];
  let unwrittenBytes = 0;
  const withRejects = async (
    given: InFlightBatch<ByteBatch>,
    writing: ReturnType<Sink["write"]>,
  ): Promise<InFlightBatch<ByteBatch>> => {
    const inFlight = results.mayRefuse ? await writing : given;
    const lines = linesOf(rejectsOf(inFlight));
    inFlight.inputBatch.release(inFlight.indexes.length);
    unwrittenBytes += lines.length;
    await Promise.all([writing, lines.length > 0 && rejects.write(lines)]);
    unwrittenBytes -= lines.length;
    return inFlight;
  };
  try {
    for await (const given of sifted(run.untilOutage({ holds: true }), results.takesTombstones)) {
      // An arrival that is held counts too, since all its events may have been filtered.
      const sizeBytes = Math.max(given.batch.bytes.length, results.mayRefuse ? shareOfArrival(given) : 0);
      const writing = results.write(given);
      const written = Promise.all([withRejects(given, writing), unwritten.at(-1)]).then(([inFlight]) => {
        counters.settle(inFlight);
        inFlight.inputBatch.acknowledge?.(inFlight.indexes.length);
        inFlight.batch.release();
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

function shareOfArrival({ inputBatch: { batch }, indexes }: InFlightBatch<ByteBatch>): number {
  return Math.ceil((batch.sizeBytes * indexes.length) / Math.max(1, batch.count));
}

/** Leaves out what has been revoked. */
async function* sifted(
  parcels: AsyncIterable<InFlightBatch<ByteBatch>>,
  keepsTombstones: boolean,
): AsyncGenerator<InFlightBatch<ByteBatch>> {
  for await (const inFlight of parcels) {
    if (inFlight.inputBatch.isRevoked?.()) {
      inFlight.inputBatch.release(inFlight.indexes.length);
      continue;
    }
    yield withTombstones(inFlight, keepsTombstones);
  }
}

/** Tombstones have come through the steps as faults. They are no rejects, and are passed on or else filtered. */
function withTombstones(inFlight: InFlightBatch<ByteBatch>, areKept: boolean): InFlightBatch<ByteBatch> {
  if (inFlight.inputBatch.records === undefined || inFlight.failures.size === 0) return inFlight;
  const tombstones = [...inFlight.indexes].filter((input) => inFlight.failures.get(input) === TOMBSTONE);
  const failures = new Map([...inFlight.failures].filter(([, problem]) => problem !== TOMBSTONE));
  return { ...inFlight, failures, tombstones: areKept ? tombstones : undefined };
}
