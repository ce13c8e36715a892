// The options that say where a time is, how it is written, and how far out of order times may come.

import * as z from "zod";
import { duration, parsedOption, positiveDuration } from "../options.js";
import { TIME_UNITS } from "./counts.js";
import { parsePattern } from "./date-forms.js";
import { isZone } from "./zones.js";

const PATTERN_FORM =
  "a pattern such as dd/MM/yyyy HH:mm:ss.SSS xxx, or MMM d, yyyy h:mm a, in this letter case, and with other letters in 'quotes'";

export const patternOption = parsedOption(z.string(), PATTERN_FORM, parsePattern);

export const zoneOption = parsedOption(z.string(), "a time zone such as UTC, Europe/Berlin or +08:00", (zone) =>
  isZone(zone) ? zone : undefined,
);

/** The time options other than `field`, which is a path in an event but a column in a row. */
export const timeOptions = {
  unit: z.enum(TIME_UNITS).optional().describe("The unit of a time that is a number since 1970. Default `ms`."),
  format: patternOption
    .optional()
    .describe("How the time is written, in Unicode's patterns, such as `dd/MM/yyyy HH:mm`."),
  zone: zoneOption.optional().describe("The zone of a time that names none. Default `UTC`."),
  maxDelay: duration.prefault("0s").describe("How far a time may lag the highest one seen so far."),
  idleTimeout: positiveDuration
    .prefault("10s")
    .describe("After this long without a record, a stream is idle and does not hold back the watermark."),
  maxFuture: duration.optional().describe("A time further ahead of the clock than this is refused."),
};

export type TimeOptions = z.output<z.ZodObject<typeof timeOptions>>;

/** Returns a schema that accepts a time's options, or just the name of its field. */
export function timeOption<Value, Given extends { field?: string | undefined }>(
  options: z.ZodType<Value, Given>,
): z.ZodType<Value, string | Given> {
  const short = z.string().transform((field) => ({ field }));
  return z.union([short.pipe(options as z.ZodType<Value, { field: string }>), options], {
    error: "a field's name, or options such as { field: ts, unit: s }",
  });
}
