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
  /** As the TYPE command names it. */
  readonly type: "string" | "hash";
  read(client: Client, names: string[]): Promise<RedisValue[]>;
  /** What is wrong with a key of another type. */
  readonly mismatch: string;
  addRow(reply: ResultBuilder, key: Key, stored: Buffer | readonly Buffer[], context: SourceContext): void;
  createCommands(name: string, json: Buffer): Command[] | RecordError;
}

const NOT_A_STRING = "It is not a string. Check keyTemplate, or try format: hash.";

export const REDIS_FORMATS = {
  json: {
    type: "string",
    read: readStrings,
    mismatch: NOT_A_STRING,
    addRow: (reply, key, json, { many }) =>
      many ? reply.addOneOrMore(json as Buffer, key) : reply.add(json as Buffer, key),
    createCommands: (name, json) => [["set", name, json]],
  },
  hash: {
    type: "hash",
    read: readHashes,
    mismatch: "It is not a hash. Check keyTemplate, or try format: json or string.",
    addRow: (reply, key, fields) => addTexts(reply, key, fields as Buffer[]),
    createCommands(name, json) {
      const cells = [...parseCells(json)];
      const nulls = cells.flatMap(([field, text]) => (text === null ? field : []));
      const set: Command = ["hset", name, ...cells.flatMap(([field, text]) => (text === null ? [] : [field, text]))];
      return nulls.length === 0 ? [set] : [set, ["hdel", name, ...nulls]];
    },
  },
  string: {
    type: "string",
    read: readStrings,
    mismatch: NOT_A_STRING,
    addRow: (reply, key, value) => addTexts(reply, key, [Buffer.from("value"), value as Buffer]),
    createCommands(name, json) {
      const value = parseCells(json).get("value") ?? undefined;
      return value === undefined
        ? new RecordError("output-failed", 'With format: string, a row needs a "value".')
        : [["set", name, value]];
    },
  },
} satisfies Record<string, RedisFormat>;

function addTexts(reply: ResultBuilder, key: Key, cells: readonly Buffer[]): void {
  const members: JsonMember[] = [];
  for (let at = 0; at < cells.length; at += 2) members.push([String(cells[at]), JSON.stringify(String(cells[at + 1]))]);
  if (cells.every((cell) => isUtf8(cell))) reply.addMembers(members, key);
  else reply.addBad("It holds bytes that are not UTF-8.", key);
}
