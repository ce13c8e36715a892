import { Fault } from "../base/errors.js";
import type { Patience } from "../base/retry/outage-backoff.js";
import type { RowShaper } from "../formats/rows/normalizer.js";
import type { Rows } from "../model/row.js";
import { Status } from "../model/status.js";
import type { TableWriter } from "../tables/writer.js";
import { type Sink, withRefusals } from "./sink.js";

/** A table that rows can be written to. */
export interface Destination {
  readonly shaper: RowShaper;
  readonly writer: TableWriter;
}

/** With `patience`, a write waits for an outage to end. */
export function tableSink({ shaper, writer }: Destination, patience: Patience | undefined): Sink {
  return {
    mayRefuse: true,
    takesTombstones: false,
    // Of two results with one key, the later must win.
    isSerial: true,
    async write(parcel) {
      const { bytes, spans, origins } = parcel.batch;
      const rows = shaper.shape({ bytes, spans, faults: new Map() }, { locate: () => "a result" });
      const reasons = new Map<number, string>();
      for (const [row, { message }] of unfitIn(rows, shaper)) reasons.set(origins[row]!, message);
      const chosen = [...origins.keys()].filter((row) => !reasons.has(origins[row]!));
      const write = () => writer.write(rows, chosen);
      for (const [row, { message }] of await (patience?.insist(write) ?? write())) reasons.set(origins[row]!, message);
      return withRefusals(parcel, reasons);
    },
    finish: () => writer.finish(),
    close: () => writer.close(),
  };
}

function* unfitIn({ keys, faults }: Rows, shaper: RowShaper): Generator<readonly [number, Fault]> {
  const keyless = new Fault("invalid-key", `It has no ${shaper.keyShape.columns.join(" or no ")}, the table's key.`);
  for (const [row, status] of keys.statuses.entries()) if (status === Status.noKey) yield [row, keyless];
  yield* faults;
}
