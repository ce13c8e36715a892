// Batches of Redis commands, on one server or across a cluster.
import { getMessage } from "../../base/errors.js";
import type { Client } from "./connection.js";
import { ignoreDenial, ignoreRefusal } from "./errors.js";

export const OTHER_TYPE = Symbol("other type");

/** What Redis holds under a name: a string, or a hash's names and values in turn. */
export type RedisValue = Buffer | readonly Buffer[] | null | typeof OTHER_TYPE;

export type Command = readonly [name: string, key: string, ...rest: (string | Buffer)[]];

export async function readStrings(client: Client, names: string[]): Promise<RedisValue[]> {
  if (client.isCluster)
    return sendAll(
      client,
      names.map((name) => ["get", name]),
    );
  const values: RedisValue[] = await client.mgetBuffer(names);
  // MGET gives null for a key of another type too, which must not pass for a miss.
  const absent = [...values.keys()].filter((i) => values[i] === null);
  // TOUCH counts the keys that exist, as EXISTS does, but Twemproxy allows EXISTS only one key.
  if (absent.length === 0 || (await client.touch(absent.map((i) => names[i]!)).catch(ignoreRefusal)) === 0)
    return values;
  const again = await sendAll(
    client,
    absent.map((i) => ["get", names[i]!]),
  );
  for (const [at, value] of again.entries()) values[absent[at]!] = value;
  return values;
}

export async function readHashes(client: Client, names: string[]): Promise<RedisValue[]> {
  // In capitals, the reply is left as a list, which keeps the fields' order and bytes.
  const hashes = await sendAll(
    client,
    names.map((name) => ["HGETALL", name]),
  );
  return hashes.map((fields) => (Array.isArray(fields) && fields.length === 0 ? null : fields));
}

/** The type of each key, or `none`. Empty for a user who may write the keys but not read them. */
export async function readTypes(client: Client, names: string[]): Promise<string[]> {
  const types = await sendAll(
    client,
    names.map((name) => ["type", name]),
  ).catch(ignoreDenial);
  return types?.map(String) ?? [];
}

/** The replies in order. A command on a key of the wrong type gives `OTHER_TYPE`, and any other error is thrown. */
export async function sendAll(client: Client, commands: readonly Command[]): Promise<RedisValue[]> {
  // A cluster's pipeline must stay on one node. Sent singly, each command finds its own, and follows a moved slot.
  if (client.isCluster) {
    return Promise.all(commands.map(([name, ...rest]) => client.callBuffer(name, rest).catch(otherType))) as Promise<
      RedisValue[]
    >;
  }
  const pipeline = client.pipeline();
  for (const [name, ...rest] of commands) pipeline.callBuffer(name, rest);
  return (await pipeline.exec())!.map(([error, reply]) => (error ? otherType(error) : (reply as RedisValue)));
}

function otherType(error: unknown): typeof OTHER_TYPE {
  if (getMessage(error).startsWith("WRONGTYPE")) return OTHER_TYPE;
  throw error;
}
