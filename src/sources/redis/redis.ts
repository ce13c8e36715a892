import * as z from "zod";
import { RecordError } from "../../base/errors.js";
import { name, oneOrMore } from "../../base/options.js";
import { quote } from "../../base/wording.js";
import { parseEndpoint } from "../../io/net/endpoint.js";
import { urlOption } from "../../io/net/options.js";
import { nextPageRows, PAGE } from "../../io/net/replies.js";
import type { Key } from "../../model/key.js";
import type { InvalidationSource, RowWrite, StoreSource } from "../../model/source.js";
import type { SourceContext } from "../context.js";
import { defineSource } from "../contract.js";
import { checkTemplate, KeyCodec, templateOption } from "../key-template.js";
import { checkOneOf, networkOptions } from "../options.js";
import { withRedaction } from "../redacting.js";
import { ResultBuilder } from "../result-builder.js";
import { type Command, OTHER_TYPE, readTypes, sendAll } from "./commands.js";
import { RedisConnection, type Topology } from "./connection.js";
import { REDIS_FORMATS } from "./formats.js";
import { scanNames } from "./scan.js";
import { createTrackingFeed } from "./tracking.js";

const url = urlOption("rediss?", "redis://localhost:6379/0").refine(
  (given) => /^\w+:\/\/[^/?]+(\/\d*)?$/.test(given),
  "must have nothing after its host but a database's number.",
);
const nodes = oneOrMore(
  name.transform((node) => (node.includes("://") ? node : `redis://${node}`)).pipe(url),
  "a node such as localhost:7000",
);

const redisOptions = z.strictObject({
  type: z.literal("redis"),
  url: url.optional().describe("The server, such as `redis://localhost:6379/0`. `rediss://` is TLS."),
  cluster: nodes.optional().describe("In place of `url`: some nodes of a Redis Cluster, as `host:port` or URLs."),
  sentinel: z
    .strictObject({
      name: name.describe("The master's name."),
      nodes: nodes.describe("The sentinels, as `host:port` or URLs."),
      password: z.string().optional().describe("The sentinels' own password."),
    })
    .optional()
    .describe("In place of `url`: the sentinels that know the master."),
  keyTemplate: templateOption.describe("A row's Redis key, such as `product:{id}`."),
  format: z
    .enum(["json", "hash", "string"])
    .default("json")
    .describe("How a row is stored: as a JSON object, as a hash, or as a string, which becomes the column `value`."),
  ...networkOptions,
});

type RedisOptions = z.output<typeof redisOptions>;

export const redis = defineSource({
  options: redisOptions,
  traits: ({ format }) => ({ holdsOneRow: format !== "json" }),
  *check({ url, cluster, sentinel, keyTemplate }, key) {
    yield* checkOneOf({ url, cluster, sentinel });
    yield* checkTemplate("keyTemplate", keyTemplate, key);
  },
  create: { lookup: redisSource, preload: redisSource, write: redisSource, invalidate: createInvalidations },
});

function redisSource(options: RedisOptions, context: SourceContext): StoreSource {
  const topology = topologyOf(options, context);
  const connection = new RedisConnection(topology);
  const keyCodec = new KeyCodec(options.keyTemplate, context.normalizer.keyShape.columns);
  const format = REDIS_FORMATS[options.format];

  async function read(keys: readonly Key[], signal: AbortSignal): Promise<ResultBuilder> {
    const reply = new ResultBuilder(context, (key) => `the Redis key ${quote(keyCodec.encodeKey(key) as string)}`);
    const { names, named } = reply.encodeKeys(keys, keyCodec.encodeKey);
    const values = names.length === 0 ? [] : await connection.use(signal, (client) => format.read(client, names));
    for (const [i, stored] of values.entries()) {
      if (stored === OTHER_TYPE) reply.addBad(format.mismatch, named[i]!);
      else if (stored !== null) format.addRow(reply, named[i]!, stored, context);
    }
    return reply;
  }

  /** SET and DEL act on a key of any type, which may be another application's, so the types are read first. */
  async function write(
    rows: readonly RowWrite[],
    createCommands: (name: string, json: Buffer) => Command[] | RecordError,
    signal: AbortSignal,
  ): Promise<Map<RowWrite, RecordError>> {
    const faults = new Map<RowWrite, RecordError>();
    const writes = rows.flatMap((row) => {
      const name = keyCodec.encodeKey(row.key);
      const commands = name instanceof RecordError ? name : createCommands(name, row.json);
      if (commands instanceof RecordError) faults.set(row, commands);
      return commands instanceof RecordError ? [] : { row, name: name as string, commands };
    });
    const taken = new RecordError("output-failed", `Its Redis key is taken. ${format.mismatch}`);
    await connection.use(signal, async (client) => {
      const types = await readTypes(
        client,
        writes.map(({ name }) => name),
      );
      for (const [i, type] of types.entries())
        if (type !== "none" && type !== format.type) faults.set(writes[i]!.row, taken);
      const sent = writes.flatMap(({ row, commands }) =>
        faults.has(row) ? [] : commands.map((command) => ({ row, command })),
      );
      const replies = await sendAll(
        client,
        sent.map(({ command }) => command),
      );
      for (const [i, { row }] of sent.entries()) if (replies[i] === OTHER_TYPE) faults.set(row, taken);
    });
    return faults;
  }

  const source: StoreSource = {
    description: describeTopology(topology),
    connect: (signal) => connection.use(signal, async () => {}),
    get: async (keys, signal) => (await read(keys, signal)).toResult(),
    async *scan(signal) {
      // SCAN may give a name twice, which only with `many` would show.
      const seen = new Set<string>();
      const isNew = (name: string): boolean => {
        if (seen.has(name)) return false;
        if (context.many) seen.add(name);
        return true;
      };
      let pageRows: number = PAGE.firstRows;
      for await (const names of scanNames(connection, keyCodec, signal)) {
        const keys = names.filter(isNew).flatMap((name) => keyCodec.decodeKey(name) ?? []);
        // Even an empty page is a sign of life.
        do {
          const some = keys.splice(0, pageRows);
          const page = await read(some, signal);
          if (some.length > 0) pageRows = nextPageRows(pageRows, (page.sizeBytes * pageRows) / some.length);
          yield page.toPage();
        } while (keys.length > 0);
      }
    },
    put: (rows, signal) => write(rows, format.createCommands, signal),
    delete: (rows, signal) => write(rows, (name) => [["del", name]], signal),
    close: async () => connection.close(),
  };
  return withRedaction(source, listSecrets(topology));
}

function createInvalidations(options: RedisOptions, context: SourceContext): InvalidationSource {
  const topology = topologyOf(options, context);
  const keyCodec = new KeyCodec(options.keyTemplate, context.normalizer.keyShape.columns);
  const invalidations = createTrackingFeed(topology, keyCodec, context.runtime.clock);
  return withRedaction({ description: describeTopology(topology), invalidations }, listSecrets(topology));
}

function describeTopology({ kind, endpoints }: Topology): string {
  const subject = { server: "Redis", cluster: "the Redis Cluster", sentinel: "Redis, by the sentinel" }[kind];
  return `${subject} at ${endpoints.map(({ address }) => address).join(", ")}`;
}

function listSecrets({ endpoints, sentinelPassword }: Topology): string[] {
  return [...endpoints.flatMap(({ secrets }) => secrets), ...(sentinelPassword ? [sentinelPassword] : [])];
}

function topologyOf(options: RedisOptions, context: SourceContext): Topology {
  const { url, cluster, sentinel } = options;
  const at = (urls: readonly string[], port: number) => urls.map((one) => parseEndpoint(one, options, context, port));
  if (sentinel === undefined) return { kind: cluster ? "cluster" : "server", endpoints: at(cluster ?? [url!], 6379) };
  return {
    kind: "sentinel",
    endpoints: at(sentinel.nodes, 26379),
    master: sentinel.name,
    sentinelPassword: sentinel.password,
  };
}
