// Batches of Redis commands, on one server or across a cluster.
import { getMessage } from "../../base/errors.js";
import type { Client } from "./connection.js";
import { ignoreAclError, ignoreReplyError } from "./errors.js";

export const OTHER_TYPE = Symbol("other type");

/** The value of a Redis key: a string, or a hash's field names and values, alternating. */
export type RedisValue = Buffer | readonly Buffer[] | null | typeof OTHER_TYPE;

export type Command = readonly [name: string, ...args: (string | Buffer)[]];

export async function readStrings(client: Client, names: string[]): Promise<RedisValue[]> {
  if (client.isCluster) return sendForEach(client, "get", names);
  const values: RedisValue[] = await client.mgetBuffer(names);
  // MGET also returns null for a key of another type, which must not count as a miss.
  const absent = [...values.keys()].filter((i) => values[i] === null);
  const absentNames = absent.map((i) => names[i]!);
  // TOUCH counts the keys that exist, as EXISTS does, but Twemproxy allows EXISTS only one key.
  if (absent.length === 0 || (await client.touch(absentNames).catch(ignoreReplyError)) === 0) return values;
  for (const [at, value] of (await sendForEach(client, "get", absentNames)).entries()) values[absent[at]!] = value;
  return values;
}

export async function readHashes(client: Client, names: string[]): Promise<RedisValue[]> {
  // With the command in capitals, the driver leaves the reply as a list, which keeps the fields' order and bytes.
  const hashes = await sendForEach(client, "HGETALL", names);
  return hashes.map((fields) => (Array.isArray(fields) && fields.length === 0 ? null : fields));
}

/** Returns the type of each key, or `none`. The list is empty for a user who may write the keys but not read them. */
export async function readTypes(client: Client, names: string[]): Promise<string[]> {
  const types = await sendForEach(client, "type", names).catch(ignoreAclError);
  return types?.map(String) ?? [];
}

function sendForEach(client: Client, command: string, names: readonly string[]): Promise<RedisValue[]> {
  const commands = names.map((name): Command => [command, name]);
  return sendAll(client, commands);
}

/** Returns the replies in order. A key of the wrong type yields `OTHER_TYPE`, and any other error is thrown. */
export async function sendAll(client: Client, commands: readonly Command[]): Promise<RedisValue[]> {
  // A pipeline must stay on one node. A command that is sent singly finds its own node, and follows a moved slot.
  if (client.isCluster) {
    const replies = commands.map(([name, ...rest]) => client.callBuffer(name, rest).catch(catchWrongType));
    return Promise.all(replies) as Promise<RedisValue[]>;
  }
  const pipeline = client.pipeline();
  for (const [name, ...rest] of commands) pipeline.callBuffer(name, rest);
  return (await pipeline.exec())!.map(([error, reply]) => (error ? catchWrongType(error) : (reply as RedisValue)));
}

function catchWrongType(error: unknown): typeof OTHER_TYPE {
  if (getMessage(error).startsWith("WRONGTYPE")) return OTHER_TYPE;
  throw error;
}
