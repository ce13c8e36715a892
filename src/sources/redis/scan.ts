// Scans for the key names that match a template, on one server or across a cluster.

import type { Redis } from "ioredis";
import { ConfigError, RequestError } from "../../base/errors.js";
import type { KeyCodec } from "../key-template.js";
import { type Client, listMasters, type RedisConnection } from "./connection.js";
import { ignoreReplyError } from "./errors.js";

const SCAN_COUNT = 1000;

/** Yields pages of names, possibly with duplicates. Throws if some names may have been missed. */
export async function* scanNames(
  connection: RedisConnection,
  { prefix, suffix }: KeyCodec,
  signal: AbortSignal,
): AsyncGenerator<string[]> {
  const escapeGlob = (text: string): string => text.replace(/[*?[\]\\]/g, "\\$&");
  const pattern = `${escapeGlob(prefix)}*${escapeGlob(suffix)}`;
  // Only a new connection knows of a master that has been added, since a scan is never redirected.
  connection.close();
  const readStart = async (client: Client) => [listMasters(client), await readLayout(client, prefix)] as const;
  const [servers, layout] = await connection.use(signal, readStart);
  for (const server of servers) {
    let [cursor, names]: [string, string[]] = ["0", []];
    do {
      [cursor, names] = await connection.use(signal, () => server.scan(cursor, "MATCH", pattern, "COUNT", SCAN_COUNT));
      yield names;
    } while (cursor !== "0");
  }
  if (layout !== (await connection.use(signal, (client) => readLayout(client, prefix))))
    throw new RequestError("slots were moved while it was read.");
}

/** Returns each master's own report of its slots, and of how many keys it has in those that are being migrated. */
async function readLayout(client: Client, prefix: string): Promise<string> {
  if (!client.isCluster) return checkNotClusterNode(client as Redis, prefix).then(() => "");
  const layouts = listMasters(client).map(async (master) => {
    const slots = /myself.* connected(.*)/.exec(await queryCluster(master, "nodes"))?.[1] ?? "";
    const moving = Array.from(slots.matchAll(/\[(\d+)/g), ([, slot]) => queryCluster(master, "countkeysinslot", slot!));
    return [slots, ...(await Promise.all(moving))].join();
  });
  return String((await Promise.all(layouts)).sort());
}

/** Throws if the server is one node of a cluster, unless a hash tag puts all the keys in a slot that it owns. */
async function checkNotClusterNode(server: Redis, prefix: string): Promise<void> {
  const clusterSize = /^cluster_size:(\d+)/m.exec(await queryCluster(server, "info"))?.[1];
  if (clusterSize === undefined || Number(clusterSize) <= 1) return;
  if (/^[^{]*\{[^}]+\}/.test(prefix) && (await server.exists(prefix).catch(() => undefined)) !== undefined) return;
  throw new ConfigError('It is a node of a Redis Cluster, and has only some of the keys. Give it as "cluster".');
}

/** Runs a CLUSTER command. Returns "" if the server refuses, as one that is in no cluster or has ACLs may. */
async function queryCluster(server: Redis, ...args: string[]): Promise<string> {
  return String((await server.call("cluster", args).catch(ignoreReplyError)) ?? "");
}
