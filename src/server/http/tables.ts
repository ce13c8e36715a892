// The routes under /v1/tables.
import { isObject } from "../../core/json.js";
import type { Table } from "../../core/table.js";
import { quote } from "../../core/wording.js";
import type { Frames } from "../../records/formats/frames.js";
import { elementsOf, pick } from "../../records/formats/json-text.js";
import { framesOfJson, framesOfLines, framesOfTexts } from "../../records/formats/lists.js";
import { Refusal } from "../refusal.js";
import type { Service, When } from "../service.js";
import { formatOf, readBody } from "./body.js";
import { type Call, type NamedRequest, patiently, sendResults } from "./replies.js";

type Pair = readonly [name: string, value: string];

const TIME_PARAMETERS = ["asOf", "tolerance", "wait"];

export async function rows(service: Service, call: Call): Promise<void> {
  const { request, reply } = call;
  const table = service.table(request.params.name);
  const pairs = (/\?(.*)/.exec(request.url)?.[1] ?? "").split("&").filter(Boolean).map(decodePair);
  const isAboutTime = ([name]: Pair): boolean =>
    TIME_PARAMETERS.includes(name) && !table.keyShape.columns.includes(name);
  const when: When = Object.fromEntries(pairs.filter(isAboutTime));
  const text =
    request.method === "POST"
      ? await jsonOf(request, service)
      : keyInQuery(
          pairs.filter((pair) => !isAboutTime(pair)),
          table,
        );
  const keys = framesOfJson(text, service.limits.maxEventBytes);
  const { results, statuses } = await patiently(
    reply,
    service.admission.run(text.length, () => service.lookUp(table, keys.frames, when)),
  );
  reply.header("sidejoin-status", [...new Set(statuses)].join(", ")).header("cache-control", "no-store");
  sendResults(call, results, keys);
}

export async function changes(service: Service, { request, reply }: Call): Promise<void> {
  const table = service.table(request.params.name);
  const isLines = formatOf(request.raw, true) === "ndjson";
  const body = await readBody(request.raw, service);
  const { maxEventBytes } = service.limits;
  const { frames, isArray } = isLines
    ? { frames: framesOfLines(body, maxEventBytes), isArray: false }
    : framesOfJson(body, maxEventBytes);
  if (!isLines && !isArray && pick(body) === undefined)
    throw new Refusal("invalid-json", "The body is not valid JSON.");
  const locate = (change: number): string =>
    isLines ? `line ${frames.firstLine + frames.lines[change]!}` : isArray ? `changes[${change}]` : "the change";
  service.push(table, frames, locate);
  reply.send(table.stats());
}

export async function invalidate(service: Service, { request, reply }: Call): Promise<void> {
  const table = service.table(request.params.name);
  const form = '{"keys":[…]} or {"all":true}';
  const body = await jsonOf(request, service);
  const { keys, all } = optionsIn(body, ["keys", "all"], form);
  if (Array.isArray(keys) ? all !== undefined : all !== true || keys !== undefined) throw badBody(form);
  service.invalidate(table, all ? undefined : keyObjectsOf(elementsOf(pick(body, ["keys"])![0]!)!, table, service));
  reply.send(table.stats());
}

export async function reload(service: Service, { request, reply }: Call): Promise<void> {
  const table = service.table(request.params.name);
  const form = 'empty, or {"force":true}';
  const body = await readBody(request.raw, service);
  if (body.length > 0) formatOf(request.raw, false);
  const { force = false } = body.length === 0 ? {} : optionsIn(body, ["force"], form);
  if (typeof force !== "boolean") throw badBody(form);
  await patiently(
    reply,
    service.admission.run(0, () => service.reload(table, force)),
  );
  reply.send(table.stats());
}

function jsonOf({ raw }: NamedRequest, service: Service): Promise<Buffer> {
  formatOf(raw, false);
  return readBody(raw, service);
}

/** As a key object. A parameter is text, which matches a number that is spelled the same. */
function keyInQuery(pairs: readonly Pair[], { keyShape: { columns } }: Table): Buffer {
  const isKey = pairs.length === columns.length && columns.every((column) => pairs.some(([name]) => name === column));
  if (isKey) return Buffer.from(JSON.stringify(Object.fromEntries(pairs)));
  const example = columns.map((column) => `${encodeURIComponent(column)}=…`).join("&");
  throw new Refusal("bad-request", `The query must have each key column once, and nothing else: ?${example}`);
}

function decodePair(pair: string): Pair {
  const [name = "", ...rest] = pair.replaceAll("+", " ").split("=");
  try {
    return [decodeURIComponent(name), decodeURIComponent(rest.join("="))];
  } catch {
    throw new Refusal("bad-request", `${quote(pair)} is not percent-encoded UTF-8. Write a percent sign as %25.`);
  }
}

/** A key may be an object, its one value, or a list of its values. */
function keyObjectsOf(keys: readonly Buffer[], { keyShape: { columns } }: Table, { limits }: Service): Frames {
  const objects = keys.map((key, position) => {
    if (key.toString("latin1", 0, 1) === "{") return key;
    const values = elementsOf(key) ?? [key];
    if (values.length !== columns.length)
      throw new Refusal("bad-request", `keys[${position}] must have a value for each of: ${columns.join(", ")}.`);
    return Buffer.from(`{${columns.map((column, i) => `${JSON.stringify(column)}:${values[i]}`).join()}}`);
  });
  return framesOfTexts(objects, limits.maxEventBytes);
}

function optionsIn(body: Buffer, names: readonly string[], form: string): Record<string, unknown> {
  if (pick(body) === undefined) throw new Refusal("invalid-json", `The body is not valid JSON. It must be ${form}.`);
  const options: unknown = JSON.parse(body.toString());
  if (isObject(options) && Object.keys(options).every((name) => names.includes(name))) return options;
  throw badBody(form);
}

function badBody(form: string): Refusal {
  return new Refusal("bad-request", `The body must be ${form}.`);
}
