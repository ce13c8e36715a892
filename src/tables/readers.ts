// The ways in which a step reads a table that may not answer well the first time.

import type { Clock } from "../base/clock.js";
import { borrowFloats } from "../base/pool.js";
import type { Patience } from "../base/retry/outage-backoff.js";
import type { Progress } from "../base/time/watermark.js";
import { MEANINGS, Status } from "../model/status.js";
import type { Reader, ReadOptions } from "../model/table.js";
import type { RowConverter } from "./answers.js";
import { getPatiently } from "./patient-asking.js";
import { getTwice, type SecondAsking } from "./requery.js";

/** The fallback answers what the table fails on. It is only a copy, so a key that it lacks stays `failed`. */
export function withFallback(table: Reader, fallback: Reader, convert: RowConverter | undefined): Reader {
  return asking(table, {
    convert,
    after: Status.failed,
    when: (ask) => ask(),
    get: (probe, options) => fallback.get(probe, options),
    statusOf: (second) => (MEANINGS[second]!.hasRow ? Status.fallback : Status.failed),
  });
}

export function withRetryOnMiss(
  table: Reader,
  { retries, delay }: { readonly retries: number; readonly delay: number },
  clock: Clock,
): Reader {
  if (retries === 0) return table;
  return asking(table, {
    after: Status.missing,
    when: (ask) => void clock.after(delay, ask),
    get: (probe, options) =>
      withRetryOnMiss(table, { retries: retries - 1, delay }, clock).get(probe, { ...options, doubtsMisses: true }),
    statusOf: (second) => second,
  });
}

/** What the table fails on waits, and is asked for again, for as long as there is patience. */
export function withPatience(table: Reader, patience: Patience): Reader {
  return readerOf(table, (probe, options) => getPatiently(table, patience, probe, options));
}

/** For a step with `asOf`. If its events come from an input, their times move the watermark of their partition of it. */
export function withAsOf(
  table: Reader,
  asOf: Pick<ReadOptions, "tolerance" | "wait">,
  progressOf?: (partition: number | undefined) => Progress,
): Reader {
  return readerOf(table, (probe, options) => {
    if (progressOf !== undefined) probe.watermarks = watermarksOf(probe.times!, progressOf(probe.partition));
    return table.get(probe, { ...options, tolerance: asOf.tolerance, wait: asOf.wait });
  });
}

/** As it stood when each came, so that no answer depends on where a batch ends. */
function watermarksOf(times: Float64Array, input: Progress): Float64Array {
  const watermarks = borrowFloats(times.length);
  for (let slot = 0; slot < times.length; slot++) {
    watermarks[slot] = input.watermarkMs;
    input.observe(times[slot]!);
  }
  return watermarks;
}

function asking(table: Reader, second: SecondAsking): Reader {
  return readerOf(table, (probe, options) => getTwice((...given) => table.get(...given), second, probe, options));
}

function readerOf(table: Reader, get: Reader["get"]): Reader {
  return { name: table.name, keyShape: table.keyShape, sampleKey: () => table.sampleKey(), get };
}
