import * as z from "zod";
import { name, oneOrMore, pathOrName, positiveDuration, readable } from "../base/options.js";
import { isPlain } from "../base/path.js";
import { readInstant } from "../base/time/dates.js";
import { accessOptions } from "../io/net/options.js";

const ADDRESSES = /^\s*((\[[\da-f:.]+\]|[\w.-]+):\d{1,5}\s*(,\s*(?!$)|$))+$/i;
const MECHANISMS = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] as const;

const brokers = readable(z.string(), "a host and a port, such as localhost:9092", (text) =>
  ADDRESSES.test(text) ? text.split(",").map((address) => address.trim()) : undefined,
);

const sasl = z
  .strictObject({
    mechanism: readable(z.string(), "plain, scram-sha-256 or scram-sha-512", (text) =>
      MECHANISMS.find((mechanism) => mechanism === text.toUpperCase()),
    )
      .prefault("plain")
      .describe("`plain`, `scram-sha-256` or `scram-sha-512`."),
    username: name.describe("Who logs in."),
    password: name.describe("No message shows it."),
  })
  .meta({ title: "`sasl`" });

export const topicOptions = {
  type: z.literal("kafka"),
  brokers: oneOrMore(brokers, "a broker").describe("Some of the cluster's brokers, each as `host:port`."),
  topic: z
    .string()
    .regex(/^[\w.-]{1,249}$/, "must be letters, digits, dots, underscores and hyphens.")
    .describe("The topic."),
  sasl: sasl.optional().describe("How to log in."),
  tls: accessOptions.tls.describe("`true`, or some options, to use TLS."),
};

export type TopicOptions = z.output<z.ZodObject<typeof topicOptions>>;

const from = readable(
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
    compression: z.enum(["none", "gzip", "snappy", "lz4", "zstd"]).default("none").describe("`zstd` needs Node 22.15."),
  })
  .meta({ title: "An `output` or `rejects`: kafka" });

export type TopicOutputOptions = z.output<typeof topicOutputOptions>;

export function groupOf({ group }: TopicInputOptions, pipeline: string): string {
  return group ?? `sidejoin.${pipeline}`;
}

/** What messages call a topic. */
export function describeTopic({ topic, brokers }: TopicOptions): string {
  return `Kafka topic "${topic}" at ${brokers.flat()[0]}`;
}
