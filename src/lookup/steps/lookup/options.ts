// The options of a `lookup` step.

import * as z from "zod";
import { duration, name, oneOrMore, path, pathOrName, wholeNumber } from "../../../base/options.js";
import type { Path } from "../../../base/path.js";
import { timeOption, timeOptions } from "../../../base/time/options.js";
import { expressionOption } from "../../../expressions/options.js";
import { createReference } from "../../../expressions/syntax.js";
import { whenOption } from "../assignments.js";

/** A column, and the path that gets it. */
type Copy = readonly [column: string, to: Path];

const columnList = z
  .array(name)
  .min(1, "must not be empty.")
  .transform((columns) => columns.map((column): Copy => [column, [column]]));
const columnRenames = z.record(z.string(), path).transform((renames): Copy[] => Object.entries(renames));
const fieldsOption = z.union([columnList, columnRenames], { error: "a list of columns, or a map of column: newName" });

/** A part of a key. A path is the simplest expression. */
const keyPart = z.union(
  [
    pathOrName.transform(createReference),
    z
      .strictObject({ expr: expressionOption.describe("An expression that gives the key.") })
      .transform(({ expr }) => expr),
  ],
  { error: "a path, or { expr }" },
);

export const lookupOptions = z.strictObject({
  lookup: name.describe("The table."),
  by: oneOrMore(keyPart, "a path").describe(
    "The key: a path in the event or `{ expr }`, or a list with one for each key column.",
  ),
  when: whenOption,
  condition: expressionOption
    .optional()
    .describe("An expression that sees the event with the row in place. A row for which it is not true is no match."),
  overwrite: z
    .enum(["always", "found", "never"])
    .default("always")
    .describe("When a field that already has a value is replaced. With `found`, only by a row."),
  into: path.optional().describe("The path that gets the row. Default: the table's name."),
  fields: fieldsOption
    .optional()
    .describe("In place of `into`: columns to copy onto the event, as a list or as `column: newName`."),
  default: z
    .unknown()
    .optional()
    .describe("What a miss gives in place of `null`. With `fields`, a value for each column."),
  how: z.enum(["left", "inner"]).default("left").describe("`inner` filters the whole event on any miss."),
  explode: z.boolean().default(false).describe("With `many`: one event for each row."),
  status: path.optional().describe("A path that gets `found`, `missing`, `stale`, `fallback` or `failed`."),
  onError: z
    .enum(["fail", "reject", "pass"])
    .default("fail")
    .describe("What an outage does once retries, stale rows and the fallback have failed. `pass` goes on with `null`."),
  asOf: timeOption(
    z.strictObject({
      field: pathOrName
        .optional()
        .describe("Where the time is in the event. From Kafka, default the record's timestamp."),
      ...timeOptions,
    }),
  )
    .optional()
    .describe("The event's time, as a path or with options. The step takes the newest version at or before it."),
  tolerance: duration.optional().describe("With `asOf`: a version older than this is a miss."),
  wait: duration
    .optional()
    .describe(
      "With `asOf` on a changelog: the longest wait for its watermark; 0 answers at once. Default its `maxDelay` and `idleTimeout`, and 30s.",
    ),
  retryOnMiss: z
    .strictObject({
      retries: wholeNumber(0, 1000).describe("How many times to retry the lookup."),
      delay: duration.describe("The wait before each retry."),
    })
    .optional()
    .describe("In lookup or changelog mode: retry the lookup of a row that may arrive just after its event."),
});

export type LookupOptions = z.output<typeof lookupOptions>;

/** Returns the paths that a step's key and time are read from. */
export function listKeyPaths({ by, asOf }: LookupOptions): readonly Path[] {
  return [...by.flatMap(({ paths }) => paths), ...(asOf?.field ? [asOf.field] : [])];
}

export function listCopiedColumns({ fields = [] }: LookupOptions): string[] {
  return fields.map(([column]) => column);
}
