// How a row is stored under a Redis key.
import { isUtf8 } from "node:buffer";
import { RecordError } from "../../base/errors.js";
import { type JsonMember, parseCells } from "../../formats/json/text.js";
import type { Key } from "../../model/key.js";
import type { SourceContext } from "../context.js";
import type { ResultBuilder } from "../result-builder.js";
import { type Command, type RedisValue, readHashes, readStrings } from "./commands.js";
import type { Client } from "./connection.js";

interface RedisFormat {
  /** The Redis type, as the TYPE command names it. */
  readonly type: "string" | "hash";
  read(client: Client, names: string[]): Promise<RedisValue[]>;
  /** The error message for a key of another type. */
  readonly mismatch: string;
  addRow(result: ResultBuilder, key: Key, stored: Buffer | readonly Buffer[], context: SourceContext): void;
  /** Returns the commands that write a row. With `ttlMs` the key expires. */
  createCommands(name: string, json: Buffer, ttlMs: number | undefined): Command[] | RecordError;
  /** Returns the commands that write an expiring row, unless its key exists. */
  createIfAbsent(name: string, json: Buffer, ttlMs: number): Command[] | RecordError;
}

const NOT_A_STRING = "It is not a string. Check keyTemplate, or try format: hash.";
/** No single command creates a hash only if its key is absent, so a script does, atomically. */
const CREATE_HASH = `if redis.call('EXISTS', KEYS[1]) == 1 then return end
for i = 2, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
redis.call('PEXPIRE', KEYS[1], ARGV[1])`;

/** Returns the part of a format that stores each row as one Redis string. */
function storeAsString(toValue: (json: Buffer) => string | Buffer | RecordError): Omit<RedisFormat, "addRow"> {
  const set = (name: string, json: Buffer, flags: string[]): Command[] | RecordError => {
    const value = toValue(json);
    return value instanceof RecordError ? value : [["set", name, value, ...flags]];
  };
  return {
    type: "string",
    read: readStrings,
    mismatch: NOT_A_STRING,
    createCommands: (name, json, ttlMs) => set(name, json, ttlMs === undefined ? [] : ["px", formatTtl(ttlMs)]),
    createIfAbsent: (name, json, ttlMs) => set(name, json, ["nx", "px", formatTtl(ttlMs)]),
  };
}

function formatTtl(ttlMs: number): string {
  return String(Math.ceil(ttlMs));
}

/** Returns the names and values of a row's columns that are not null, alternating. */
function listHashFields(cells: ReadonlyMap<string, string | null>): string[] {
  return [...cells].flatMap(([field, text]) => (text === null ? [] : [field, text]));
}

export const REDIS_FORMATS = {
  json: {
    ...storeAsString((json) => json),
    addRow: (result, key, json, { many }) =>
      many ? result.addOneOrMore(json as Buffer, key) : result.add(json as Buffer, key),
  },
  hash: {
    type: "hash",
    read: readHashes,
    mismatch: "It is not a hash. Check keyTemplate, or try format: json or string.",
    addRow: (result, key, fields) => addFields(result, key, fields as Buffer[]),
    createCommands(name, json, ttlMs) {
      const cells = parseCells(json);
      const nulls = [...cells].flatMap(([field, text]) => (text === null ? field : []));
      const commands: Command[] = [["hset", name, ...listHashFields(cells)]];
      if (nulls.length > 0) commands.push(["hdel", name, ...nulls]);
      if (ttlMs !== undefined) commands.push(["pexpire", name, formatTtl(ttlMs)]);
      return commands;
    },
    createIfAbsent: (name, json, ttlMs) => [
      ["eval", CREATE_HASH, "1", name, formatTtl(ttlMs), ...listHashFields(parseCells(json))],
    ],
  },
  string: {
    ...storeAsString(
      (json) =>
        parseCells(json).get("value") ??
        new RecordError("output-failed", 'With format: string, a row needs a "value".'),
    ),
    addRow: (result, key, value) => addFields(result, key, [Buffer.from("value"), value as Buffer]),
  },
} satisfies Record<string, RedisFormat>;

function addFields(result: ResultBuilder, key: Key, cells: readonly Buffer[]): void {
  const members: JsonMember[] = [];
  for (let at = 0; at < cells.length; at += 2) members.push([String(cells[at]), JSON.stringify(String(cells[at + 1]))]);
  if (cells.every((cell) => isUtf8(cell))) result.addMembers(members, key);
  else result.addBad("It holds bytes that are not UTF-8.", key);
}
