import * as z from "zod";
import { RecordError } from "../../base/errors.js";
import { name, oneOrMore } from "../../base/options.js";
import { quote } from "../../base/wording.js";
import { parseEndpoint } from "../../io/net/endpoint.js";
import { urlOption } from "../../io/net/options.js";
import { computeNextPageRows, PAGE } from "../../io/net/replies.js";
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
  traits: ({ format }) => ({ holdsOneRow: format !== "json", supportsTtl: true }),
  *check({ url, cluster, sentinel, keyTemplate }, key) {
    yield* checkOneOf({ url, cluster, sentinel });
    yield* checkTemplate("keyTemplate", keyTemplate, key);
  },
  create: { lookup: createSource, preload: createSource, write: createSource, invalidate: createSource },
});

function createSource(options: RedisOptions, context: SourceContext): StoreSource & InvalidationSource {
  const topology = parseTopology(options, context);
  const connection = new RedisConnection(topology);
  const keyCodec = new KeyCodec(options.keyTemplate, context.normalizer.keyShape.columns);
  const format = REDIS_FORMATS[options.format];

  async function read(keys: readonly Key[], signal: AbortSignal): Promise<ResultBuilder> {
    const result = new ResultBuilder(context, (key) => `the Redis key ${quote(keyCodec.encodeKey(key) as string)}`);
    const { names, namedKeys } = result.encodeKeys(keys, keyCodec.encodeKey);
    const values = names.length === 0 ? [] : await connection.use(signal, (client) => format.read(client, names));
    for (const [i, stored] of values.entries()) {
      if (stored === OTHER_TYPE) result.addBad(format.mismatch, namedKeys[i]!);
      else if (stored !== null) format.addRow(result, namedKeys[i]!, stored, context);
    }
    return result;
  }

  /** Writes rows. Types are checked first, since SET and DEL would also destroy another application's keys. */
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
    const wrongType = new RecordError(
      "output-failed",
      `Its Redis key holds a value of another type. ${format.mismatch}`,
    );
    await connection.use(signal, async (client) => {
      const names = writes.map(({ name }) => name);
      for (const [i, type] of (await readTypes(client, names)).entries())
        if (type !== "none" && type !== format.type) faults.set(writes[i]!.row, wrongType);
      const allowed = writes.filter(({ row }) => !faults.has(row));
      const commands = allowed.flatMap((write) => write.commands);
      const rowByCommand = allowed.flatMap((write) => write.commands.map(() => write.row));
      const replies = await sendAll(client, commands);
      for (const [i, row] of rowByCommand.entries()) if (replies[i] === OTHER_TYPE) faults.set(row, wrongType);
    });
    return faults;
  }

  const source: StoreSource & InvalidationSource = {
    description: describeTopology(topology),
    connect: (signal) => connection.use(signal, async () => {}),
    get: async (keys, signal) => (await read(keys, signal)).toResult(),
    async *scan(signal) {
      // SCAN may return a name twice, which matters only with `many`.
      const seen = new Set<string>();
      const isNew = (name: string): boolean => {
        if (seen.has(name)) return false;
        if (context.many) seen.add(name);
        return true;
      };
      let pageRows: number = PAGE.firstRows;
      for await (const names of scanNames(connection, keyCodec, signal)) {
        const keys = names.filter(isNew).flatMap((name) => keyCodec.decodeKey(name) ?? []);
        // Even an empty page is yielded, to show that the scan is making progress.
        do {
          const some = keys.splice(0, pageRows);
          const page = await read(some, signal);
          if (some.length > 0) pageRows = computeNextPageRows(pageRows, (page.sizeBytes * pageRows) / some.length);
          yield page.toPage();
        } while (keys.length > 0);
      }
    },
    put: (rows, signal) => write(rows, (name, json) => format.createCommands(name, json, context.ttlMs), signal),
    putIfAbsent: (rows, ttlMs, signal) => write(rows, (name, json) => format.createIfAbsent(name, json, ttlMs), signal),
    delete: (rows, signal) => write(rows, (name) => [["del", name]], signal),
    invalidations: createTrackingFeed(topology, keyCodec, context.runtime.clock),
    close: async () => connection.close(),
  };
  return withRedaction(source, listSecrets(topology));
}

function describeTopology({ kind, endpoints }: Topology): string {
  const subject = { server: "Redis", cluster: "the Redis Cluster", sentinel: "Redis, through the sentinel" }[kind];
  return `${subject} at ${endpoints.map(({ address }) => address).join(", ")}`;
}

function listSecrets({ endpoints, sentinelPassword }: Topology): string[] {
  return [...endpoints.flatMap(({ secrets }) => secrets), ...(sentinelPassword ? [sentinelPassword] : [])];
}

function parseTopology(options: RedisOptions, context: SourceContext): Topology {
  const { url, cluster, sentinel } = options;
  const urls = sentinel?.nodes ?? cluster ?? [url!];
  const endpoints = urls.map((node) => parseEndpoint(node, options, context, sentinel ? 26379 : 6379));
  if (sentinel === undefined) return { kind: cluster ? "cluster" : "server", endpoints };
  return { kind: "sentinel", endpoints, master: sentinel.name, sentinelPassword: sentinel.password };
}
