// Every name that fits a template, on one server or across a cluster.

import type { Redis } from "ioredis";
import { ConfigError, RequestError } from "../../base/errors.js";
import type { KeyCodec } from "../key-template.js";
import { type Client, listMasters, type RedisConnection } from "./connection.js";
import { ignoreRefusal } from "./errors.js";

const SCAN_COUNT = 1000;

/** A name may come twice. @throws if some may have been left out. */
export async function* scanNames(
  connection: RedisConnection,
  { prefix, suffix }: KeyCodec,
  signal: AbortSignal,
): AsyncGenerator<string[]> {
  const literal = (text: string): string => text.replace(/[*?[\]\\]/g, "\\$&");
  const pattern = `${literal(prefix)}*${literal(suffix)}`;
  // Only a new connection knows of a master that has been added, since a scan is never redirected.
  connection.close();
  const [servers, layout] = await connection.use(
    signal,
    async (client) => [listMasters(client), await layoutOf(client, prefix)] as const,
  );
  for (const server of servers) {
    let [cursor, names]: [string, string[]] = ["0", []];
    do {
      [cursor, names] = await connection.use(signal, () => server.scan(cursor, "MATCH", pattern, "COUNT", SCAN_COUNT));
      yield names;
    } while (cursor !== "0");
  }
  if (layout !== (await connection.use(signal, (client) => layoutOf(client, prefix))))
    throw new RequestError("slots were moved while it was read.");
}

/** Each master's own word on its slots, and on how many keys it has in those that are being moved. */
async function layoutOf(client: Client, prefix: string): Promise<string> {
  if (!client.isCluster) return refuseLoneNode(client as Redis, prefix).then(() => "");
  const layouts = listMasters(client).map(async (master) => {
    const slots = /myself.* connected(.*)/.exec(await ask(master, "nodes"))?.[1] ?? "";
    const moving = Array.from(slots.matchAll(/\[(\d+)/g), ([, slot]) => ask(master, "countkeysinslot", slot!));
    return [slots, ...(await Promise.all(moving))].join();
  });
  return String((await Promise.all(layouts)).sort());
}

/** One node of a cluster will do if a hash tag puts all the keys in one slot, and that is its own. */
async function refuseLoneNode(server: Redis, prefix: string): Promise<void> {
  if (!(Number(/^cluster_size:(\d+)/m.exec(await ask(server, "info"))?.[1]) > 1)) return;
  if (/^[^{]*\{[^}]+\}/.test(prefix) && (await server.exists(prefix).catch(() => undefined)) !== undefined) return;
  throw new ConfigError('It is a node of a Redis Cluster, and has only some of the keys. Give it as "cluster".');
}

/** A server that is in no cluster refuses, and so may one that limits its users. */
async function ask(server: Redis, ...words: string[]): Promise<string> {
  return String((await server.call("cluster", words).catch(ignoreRefusal)) ?? "");
}
