// The options that say how a column is read.
import * as z from "zod";
import { patternOption } from "../../core/time/options.js";
import { COLUMN_TYPES, type Typing } from "./types.js";

export const typingOption = z.union(
  [
    z.enum(COLUMN_TYPES).transform((type): Typing => ({ type })),
    z.strictObject({
      type: z.enum(["date", "timestamp"]).describe("What the column holds."),
      format: patternOption.optional().describe("How it is written, in Unicode's patterns, such as `dd/MM/yyyy`."),
    }),
  ],
  { error: "a type such as integer, or { type: date, format: dd/MM/yyyy }" },
);
