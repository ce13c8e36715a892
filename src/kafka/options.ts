import * as z from "zod";
import { name, oneOrMore, parsedOption } from "../base/options.js";
import { accessOptions } from "../io/net/options.js";

const ADDRESSES = /^\s*((\[[\da-f:.]+\]|[\w.-]+):\d{1,5}\s*(,\s*(?!$)|$))+$/i;
const MECHANISMS = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] as const;

const brokers = parsedOption(z.string(), "a host and a port, such as localhost:9092", (text) =>
  ADDRESSES.test(text) ? text.split(",").map((address) => address.trim()) : undefined,
);

const sasl = z
  .strictObject({
    mechanism: parsedOption(z.string(), "plain, scram-sha-256 or scram-sha-512", (text) =>
      MECHANISMS.find((mechanism) => mechanism === text.toUpperCase()),
    )
      .prefault("plain")
      .describe("`plain`, `scram-sha-256` or `scram-sha-512`."),
    username: name.describe("The SASL username."),
    password: name.describe("The SASL password. No message shows it."),
  })
  .meta({ title: "`sasl`" });

export const topicOptions = {
  type: z.literal("kafka"),
  brokers: oneOrMore(brokers, "a broker").describe("The bootstrap servers, each as `host:port`."),
  topic: z
    .string()
    .regex(/^[\w.-]{1,249}$/, "must be letters, digits, dots, underscores and hyphens.")
    .describe("The topic."),
  sasl: sasl.optional().describe("SASL authentication."),
  tls: accessOptions.tls.describe("`true`, or some options, to use TLS."),
};

export type TopicOptions = z.output<z.ZodObject<typeof topicOptions>>;

/** Returns the name of a topic for messages. */
export function describeTopic({ topic, brokers }: TopicOptions): string {
  return `Kafka topic "${topic}" at ${brokers.flat()[0]}`;
}

/** Where to start in a partition: at either end, or at a time in milliseconds since 1970. */
export type StartPosition = "earliest" | "latest" | number;

/** The codecs, in the order of their ids in a record batch's attributes. */
export const COMPRESSIONS = ["none", "gzip", "snappy", "lz4", "zstd"] as const;
export type Compression = (typeof COMPRESSIONS)[number];
