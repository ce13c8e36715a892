// Every name that fits a template, on one server or across a cluster.
import type { Redis } from "ioredis";
import { ConfigError, SourceFailure } from "../../core/errors.js";
import type { Naming } from "../key-template.js";
import { type Client, mastersOf, type RedisConnection } from "./connection.js";

const SCAN_COUNT = 1000;

/** A name may come twice. @throws if some may have been left out. */
export async function* scanNames(
  connection: RedisConnection,
  { prefix, suffix }: Naming,
  signal: AbortSignal,
): AsyncGenerator<string[]> {
  const literal = (text: string): string => text.replace(/[*?[\]\\]/g, "\\$&");
  const pattern = `${literal(prefix)}*${literal(suffix)}`;
  // Only a new connection knows of a master that has been added, since a scan is never redirected.
  connection.close();
  const [servers, layout] = await connection.use(
    signal,
    async (client) => [mastersOf(client), await layoutOf(client)] as const,
  );
  for (const server of servers) {
    let [cursor, names]: [string, string[]] = ["0", []];
    do {
      [cursor, names] = await connection.use(signal, () => server.scan(cursor, "MATCH", pattern, "COUNT", SCAN_COUNT));
      yield names;
    } while (cursor !== "0");
  }
  if (layout.includes("[") || layout !== (await connection.use(signal, layoutOf)))
    throw new SourceFailure("slots were moved while it was read.");
}

/** Each master's own word on its slots. One that is being moved is in brackets. */
async function layoutOf(client: Client): Promise<string> {
  // A server that is in no cluster refuses these, and so may one that limits its users.
  const ask = async (server: Redis, what: string): Promise<string> =>
    String(
      await server
        .call("cluster", what)
        .catch((error: Error) => (error.name === "ReplyError" ? "" : Promise.reject(error))),
    );
  if (!client.isCluster) {
    if (!(Number(/^cluster_size:(\d+)/m.exec(await ask(client as Redis, "info"))?.[1]) > 1)) return "";
    throw new ConfigError('It is a node of a Redis Cluster, and has only some of the keys. Give it as "cluster".');
  }
  const lists = await Promise.all(mastersOf(client).map((master) => ask(master, "nodes")));
  return String(lists.map((nodes) => /myself.* connected(.*)/.exec(nodes)?.[1]).sort());
}
