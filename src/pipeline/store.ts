import { Fault } from "../core/errors.js";
import type { Patience } from "../core/patience.js";
import type { Rows } from "../core/row.js";
import { Status } from "../core/status.js";
import { type Parcel, selectByOrigin } from "../lookup/parcel.js";
import type { ByteBatch } from "../records/batches/byte-batch.js";
import type { RowShaper } from "../records/rows/row-shaper.js";
import type { TableWriter } from "../tables/writer.js";

/** A table that rows can be written to. */
export interface Destination {
  readonly shaper: RowShaper;
  readonly writer: TableWriter;
}

/** Writes each parcel's results to a table, and passes it on with the events whose results were refused as rejects. */
export async function* storing(
  parcels: AsyncIterable<Parcel<ByteBatch>>,
  { shaper, writer }: Destination,
  patience: Patience | undefined,
): AsyncGenerator<Parcel<ByteBatch>> {
  for await (const parcel of parcels) {
    const { bytes, spans, origins } = parcel.batch;
    const rows = shaper.shape({ bytes, spans, faults: new Map() }, { locate: () => "a result" });
    const problems = new Map(parcel.problems);
    const reject = (row: number, { message }: Fault): void =>
      void problems.set(origins[row]!, new Fault("output-failed", `The result cannot be written. ${message}`));
    for (const [row, fault] of unfitIn(rows, shaper)) reject(row, fault);
    const chosen = [...origins.keys()].filter((row) => !problems.has(origins[row]!));
    const write = () => writer.write(rows, chosen);
    for (const [row, fault] of await (patience?.insist(write) ?? write())) reject(row, fault);
    yield { ...parcel, problems, batch: selectByOrigin(parcel.batch, (origin) => !problems.has(origin)) };
  }
  await writer.finish();
}

function* unfitIn({ keys, faults }: Rows, shaper: RowShaper): Generator<readonly [number, Fault]> {
  const keyless = new Fault("invalid-key", `It has no ${shaper.keyShape.columns.join(" or no ")}, the table's key.`);
  for (const [row, status] of keys.statuses.entries()) if (status === Status.noKey) yield [row, keyless];
  yield* faults;
}
