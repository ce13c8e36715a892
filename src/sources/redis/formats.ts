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
  createCommands(name: string, json: Buffer): Command[] | RecordError;
}

const NOT_A_STRING = "It is not a string. Check keyTemplate, or try format: hash.";
const STORED_AS_STRING = { type: "string", read: readStrings, mismatch: NOT_A_STRING } as const;

export const REDIS_FORMATS = {
  json: {
    ...STORED_AS_STRING,
    addRow: (result, key, json, { many }) =>
      many ? result.addOneOrMore(json as Buffer, key) : result.add(json as Buffer, key),
    createCommands: (name, json) => [["set", name, json]],
  },
  hash: {
    type: "hash",
    read: readHashes,
    mismatch: "It is not a hash. Check keyTemplate, or try format: json or string.",
    addRow: (result, key, fields) => addFields(result, key, fields as Buffer[]),
    createCommands(name, json) {
      const cells = [...parseCells(json)];
      const nulls = cells.flatMap(([field, text]) => (text === null ? field : []));
      const set: Command = ["hset", name, ...cells.flatMap(([field, text]) => (text === null ? [] : [field, text]))];
      return nulls.length === 0 ? [set] : [set, ["hdel", name, ...nulls]];
    },
  },
  string: {
    ...STORED_AS_STRING,
    addRow: (result, key, value) => addFields(result, key, [Buffer.from("value"), value as Buffer]),
    createCommands(name, json) {
      const value = parseCells(json).get("value") ?? undefined;
      return value === undefined
        ? new RecordError("output-failed", 'With format: string, a row needs a "value".')
        : [["set", name, value]];
    },
  },
} satisfies Record<string, RedisFormat>;

function addFields(result: ResultBuilder, key: Key, cells: readonly Buffer[]): void {
  const members: JsonMember[] = [];
  for (let at = 0; at < cells.length; at += 2) members.push([String(cells[at]), JSON.stringify(String(cells[at + 1]))]);
  if (cells.every((cell) => isUtf8(cell))) result.addMembers(members, key);
  else result.addBad("It holds bytes that are not UTF-8.", key);
}
