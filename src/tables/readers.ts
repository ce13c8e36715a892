// The ways in which a step reads a table that may not answer well the first time.

import type { Clock } from "../base/clock.js";
import { borrowFloats } from "../base/pool.js";
import type { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { PartitionWatermark } from "../base/time/watermark.js";
import { STATUS_INFO, Status } from "../model/status.js";
import type { ReadOptions, TableReader } from "../model/table.js";
import type { RowConverter } from "./answers.js";
import { getPatiently } from "./patient-asking.js";
import { getTwice, type SecondAsking } from "./requery.js";

/** The fallback answers what the table fails on. It is only a copy, so a key that it lacks stays `failed`. */
export function withFallback(
  table: TableReader,
  fallback: TableReader,
  convert: RowConverter | undefined,
): TableReader {
  return asking(table, {
    convert,
    after: Status.failed,
    when: (ask) => ask(),
    get: (probe, options) => fallback.get(probe, options),
    statusOf: (second) => (STATUS_INFO[second]!.hasRow ? Status.fallback : Status.failed),
  });
}

export function withRetryOnMiss(
  table: TableReader,
  { retries, delay }: { readonly retries: number; readonly delay: number },
  clock: Clock,
): TableReader {
  if (retries === 0) return table;
  return asking(table, {
    after: Status.missing,
    when: (ask) => void clock.after(delay, ask),
    get: (probe, options) =>
      withRetryOnMiss(table, { retries: retries - 1, delay }, clock).get(probe, {
        ...options,
        bypassNegativeCache: true,
      }),
    statusOf: (second) => second,
  });
}

/** What the table fails on waits, and is asked for again, for as long as there is patience. */
export function withPatience(table: TableReader, backoff: OutageBackoff): TableReader {
  return readerOf(table, (probe, options) => getPatiently(table, backoff, probe, options));
}

/** For a step with `asOf`. If its events come from an input, their times move the watermark of their partition of it. */
export function withAsOf(
  table: TableReader,
  asOf: Pick<ReadOptions, "tolerance" | "wait">,
  progressOf?: (partition: number | undefined) => PartitionWatermark,
): TableReader {
  return readerOf(table, (probe, options) => {
    if (progressOf !== undefined) probe.watermarks = watermarksOf(probe.times!, progressOf(probe.partition));
    return table.get(probe, { ...options, tolerance: asOf.tolerance, wait: asOf.wait });
  });
}

/** As it stood when each came, so that no answer depends on where a batch ends. */
function watermarksOf(times: Float64Array, input: PartitionWatermark): Float64Array {
  const watermarks = borrowFloats(times.length);
  for (let slot = 0; slot < times.length; slot++) {
    watermarks[slot] = input.watermarkMs;
    input.observe(times[slot]!);
  }
  return watermarks;
}

function asking(table: TableReader, second: SecondAsking): TableReader {
  return readerOf(table, (probe, options) => getTwice((...given) => table.get(...given), second, probe, options));
}

function readerOf(table: TableReader, get: TableReader["get"]): TableReader {
  return { name: table.name, keyShape: table.keyShape, sampleKey: () => table.sampleKey(), get };
}
