// The options of each kind of join, apart from where its two sides come from.
import * as z from "zod";
import { oneOrMore, pathOrName, positiveDuration, signedDuration } from "../../base/options.js";
import { isPlain } from "../../base/path.js";
import { timeOption, timeOptions } from "../../base/time/options.js";

const plainPath = pathOrName.refine(isPlain, "must have no wildcard.");

export const keyedOptions = {
  by: oneOrMore(plainPath, "a path").describe("Where the key is in its events: a path, or a list of them."),
  time: timeOption(
    z.strictObject({
      field: plainPath
        .optional()
        .describe("Where the time is in the event. From Kafka, default the record's timestamp."),
      ...timeOptions,
    }),
  )
    .optional()
    .describe("Its events' time, as a path or with options. Without it, the time is when each is read."),
};

const how = z
  .enum(["inner", "left", "right", "full"])
  .default("inner")
  .describe("The sides whose events come out even without a partner, beside `null`.");

const offset = signedDuration.prefault("0s").describe("Windows start at this time since 1970, and each slide from it.");

const window = z
  .discriminatedUnion("type", [
    z
      .strictObject({ type: z.literal("tumbling"), size: positiveDuration.describe("How long each is."), offset })
      .meta({ title: "A `window`: tumbling" }),
    z
      .strictObject({
        type: z.literal("sliding"),
        size: positiveDuration.describe("How long each is."),
        slide: positiveDuration.describe("The time from the start of one to that of the next."),
        offset,
      })
      .meta({ title: "A `window`: sliding" }),
    z
      .strictObject({
        type: z.literal("session"),
        gap: positiveDuration.describe(
          "A key's events, of either side, share a session if they are at most this far apart.",
        ),
      })
      .meta({ title: "A `window`: session" }),
  ])
  .describe("The windows: `tumbling`, `sliding` or `session`.");

const ttl = positiveDuration
  .optional()
  .describe("Events further apart in time do not match, and so each is forgotten after this long. Default never.");

const BETWEEN_FORM = "two durations, such as [0s, 4h]";

export const KINDS = {
  interval: {
    type: z.literal("interval"),
    how,
    between: z
      .array(signedDuration, { error: BETWEEN_FORM })
      .refine((bounds) => bounds.length === 2, `must be ${BETWEEN_FORM}.`)
      .refine(([lower = 0, upper = lower]) => lower <= upper, "must have its lower bound first.")
      .describe("The least and the most that a right event's time may be after a left one's. Both count."),
  },
  window: { type: z.literal("window"), how, window },
  cogroup: { type: z.literal("cogroup"), window },
  regular: { type: z.literal("regular"), how, ttl },
  pair: { type: z.literal("pair"), ttl },
};

type JoinKindOptions = typeof KINDS;
export type JoinKind = {
  [Name in keyof JoinKindOptions]: z.output<z.ZodObject<JoinKindOptions[Name]>>;
}[keyof JoinKindOptions];
export type JoinHow = z.output<typeof how>;
export type WindowOptions = z.output<typeof window>;

/** An event is copied into each of its sliding windows' results. */
export const MAX_OVERLAP = 1000;
