// The options that say how a column is read.

import * as z from "zod";
import { TIME_UNITS } from "../../base/time/counts.js";
import { patternOption } from "../../base/time/options.js";
import { COLUMN_TYPES, type ColumnTyping } from "./types.js";

export const typingOption = z.union(
  [
    z.enum(COLUMN_TYPES).transform((type): ColumnTyping => ({ type })),
    z
      .strictObject({
        type: z.enum(["date", "timestamp"]).describe("What the column holds."),
        format: patternOption.optional().describe("How it is written, in Unicode's patterns, such as `dd/MM/yyyy`."),
        unit: z.enum(TIME_UNITS).optional().describe("For a `timestamp`: the unit of an epoch time. Default `ms`."),
      })
      .refine(({ type, format, unit }) => unit === undefined || (type === "timestamp" && format === undefined), {
        path: ["unit"],
        error: "is only for a timestamp without a format. Remove it.",
      }),
  ],
  { error: "a type such as integer, or { type: date, format: dd/MM/yyyy }" },
);
