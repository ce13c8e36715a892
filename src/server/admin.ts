// Applies the admin routes' requests to a table, in the current thread.

import { Byte } from "../base/bytes.js";
import { JsonOutline } from "../base/json-outline.js";
import type { Frames } from "../formats/frames.js";
import { frameJson, frameLines, frameTexts } from "../formats/json/framing.js";
import { pickJson, splitArray } from "../formats/json/text.js";
import type { TableReader } from "../model/table.js";
import { ApiError } from "./api-error.js";
import type { ConfigGeneration } from "./generation.js";
import { requireItemLimit } from "./generation.js";

/** An unparsed admin request, which can be sent to another thread. */
export interface AdminRequest {
  readonly kind: "changes" | "invalidate" | "reload";
  readonly table: string;
  readonly body: Uint8Array;
  readonly isLines?: boolean;
}

/** @throws ApiError */
export async function applyAdmin(
  generation: ConfigGeneration,
  { kind, table, body: given, isLines }: AdminRequest,
): Promise<void> {
  const body = Buffer.from(given.buffer, given.byteOffset, given.length);
  if (kind === "changes") push(generation, table, body, isLines);
  else if (kind === "invalidate") invalidate(generation, table, body);
  else await reload(generation, table, body);
}

function push(generation: ConfigGeneration, table: string, body: Buffer, isLines = false): void {
  const { maxEventBytes } = generation.limits;
  const { frames, isArray } = isLines
    ? { frames: frameLines(body, maxEventBytes), isArray: false }
    : frameJson(body, maxEventBytes);
  if (!isLines && !isArray && pickJson(body) === undefined)
    throw new ApiError("invalid-json", "The body is not valid JSON.");
  const locate = (change: number): string =>
    isLines ? `line ${frames.firstLine + frames.lines[change]!}` : isArray ? `changes[${change}]` : "the change";
  generation.push(table, frames, locate);
}

function invalidate(generation: ConfigGeneration, table: string, body: Buffer): void {
  const form = '{"keys":[…]} or {"all":true}';
  const [keys, all] = pickOptions(body, ["keys", "all"], form);
  if (keys === undefined && all?.toString() === "true") return void generation.invalidate(table, undefined);
  if (keys?.[0] !== Byte.openArray || all !== undefined) throw createBodyError(form);
  requireItemLimit(frameJson(keys, Infinity).frames, "keys");
  generation.invalidate(table, frameKeyObjects(splitArray(keys)!, generation.table(table), generation));
}

async function reload(generation: ConfigGeneration, table: string, body: Buffer): Promise<void> {
  const form = 'empty, or {"force":true}';
  const force = String((body.length === 0 ? undefined : pickOptions(body, ["force"], form)[0]) ?? false);
  if (force !== "true" && force !== "false") throw createBodyError(form);
  await generation.reload(table, force === "true");
}

/** Converts keys to JSON objects. A key may be given as an object, a single value, or an array of values. */
function frameKeyObjects(
  keys: readonly Buffer[],
  { keyShape: { columns } }: TableReader,
  { limits }: ConfigGeneration,
): Frames {
  const objects = keys.map((key, position) => {
    if (key.toString("latin1", 0, 1) === "{") return key;
    const values = splitArray(key) ?? [key];
    if (values.length !== columns.length)
      throw new ApiError("bad-request", `keys[${position}] must have a value for each of: ${columns.join(", ")}.`);
    return Buffer.from(`{${columns.map((column, i) => `${JSON.stringify(column)}:${values[i]}`).join()}}`);
  });
  return frameTexts(objects, limits.maxEventBytes);
}

/** Returns the JSON text of each named option. The body is not parsed, since a large one could fill the heap. */
function pickOptions(body: Buffer, names: readonly string[], form: string): (Buffer | undefined)[] {
  const options = pickJson(body, ...names.map((name) => [name]));
  if (options === undefined) throw new ApiError("invalid-json", `The body is not valid JSON. It must be ${form}.`);
  const outline = new JsonOutline(body.toString());
  if (outline.kindOf(0) !== "object") throw createBodyError(form);
  for (const [name] of outline.membersOf(0)) if (!names.includes(name)) throw createBodyError(form);
  return options;
}

function createBodyError(form: string): ApiError {
  return new ApiError("bad-request", `The body must be ${form}.`);
}
