// The options of a topic as an input, an output or the place for rejects.

import * as z from "zod";
import { name, oneOrMore, parsedOption, pathOrName, positiveDuration } from "../../base/options.js";
import { isPlain } from "../../base/path.js";
import { readInstant } from "../../base/time/dates.js";
import { COMPRESSIONS, topicOptions } from "../../kafka/options.js";

const from = parsedOption(
  z.union([z.string(), z.number()]),
  "earliest, latest, or a time such as 2024-03-01T00:00Z",
  (given) => {
    if (given === "earliest" || given === "latest") return given;
    const timeMs = /^\d+$/.test(String(given)) ? Number(given) : readInstant(String(given), undefined, undefined);
    return timeMs !== undefined && timeMs >= 0 ? Math.ceil(timeMs) : undefined;
  },
);

export const topicInputOptions = z
  .strictObject({
    ...topicOptions,
    group: name.optional().describe("The consumer group. Default `sidejoin.` and the pipeline's name."),
    from: from
      .prefault("earliest")
      .describe("Where to start in a partition for which the group has no offset: `earliest`, `latest` or a time."),
    sessionTimeout: positiveDuration
      .prefault("10s")
      .describe("How long the partitions of a replica that has died wait for it. Brokers ask for at least 6s."),
  })
  .meta({ title: "An `input`: kafka" });

export type TopicInputOptions = z.output<typeof topicInputOptions>;

export const topicOutputOptions = z
  .strictObject({
    ...topicOptions,
    key: oneOrMore(pathOrName.refine(isPlain, "must have no wildcard."), "a path")
      .optional()
      .describe("Where a record's key is in its result: a path, or a list. By default the input's key, or the join's."),
    compression: z.enum(COMPRESSIONS).default("none").describe("`zstd` needs Node 22.15."),
  })
  .meta({ title: "An `output` or `rejects`: kafka" });

export type TopicOutputOptions = z.output<typeof topicOutputOptions>;

export function resolveGroup({ group }: TopicInputOptions, pipeline: string): string {
  return group ?? `sidejoin.${pipeline}`;
}
