import { RecordError } from "../base/errors.js";
import type { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { RowNormalizer } from "../formats/rows/normalizer.js";
import type { Rows } from "../model/row.js";
import { Status } from "../model/status.js";
import type { TableWriter } from "../tables/writer.js";
import { type Sink, withRefusals } from "./sink.js";

/** A table that rows can be written to. */
export interface Destination {
  readonly normalizer: RowNormalizer;
  readonly writer: TableWriter;
}

/** With `backoff`, a write waits for an outage to end. */
export function tableSink({ normalizer, writer }: Destination, backoff: OutageBackoff | undefined): Sink {
  return {
    mayRefuse: true,
    takesTombstones: false,
    // Of two results with one key, the later must win.
    isSerial: true,
    async write(inFlight) {
      const { bytes, spans, origins } = inFlight.batch;
      const rows = normalizer.normalize({ bytes, spans, faults: new Map() }, { locate: () => "a result" });
      const reasons = new Map<number, string>();
      for (const [row, { message }] of unfitIn(rows, normalizer)) reasons.set(origins[row]!, message);
      const chosen = [...origins.keys()].filter((row) => !reasons.has(origins[row]!));
      const write = () => writer.write(rows, chosen);
      for (const [row, { message }] of await (backoff?.retry(write) ?? write())) reasons.set(origins[row]!, message);
      return withRefusals(inFlight, reasons);
    },
    finish: () => writer.finish(),
    close: () => writer.close(),
  };
}

function* unfitIn({ keys, faults }: Rows, normalizer: RowNormalizer): Generator<readonly [number, RecordError]> {
  const keyless = new RecordError(
    "invalid-key",
    `It has no ${normalizer.keyShape.columns.join(" or no ")}, the table's key.`,
  );
  for (const [row, status] of keys.statuses.entries()) if (status === Status.noKey) yield [row, keyless];
  yield* faults;
}
