import * as z from "zod";
import { RecordError, RequestError } from "../base/errors.js";
import { stringify } from "../base/json.js";
import { parsedOption, path } from "../base/options.js";
import { formatPath, isPlain, type PlainPath } from "../base/path.js";
import { pick, splitArray } from "../formats/json/text.js";
import { createTooLongError } from "../formats/json/validation.js";
import { parseEndpoint } from "../io/net/endpoint.js";
import { createHttpError, HttpClient, requireBody } from "../io/net/http-client.js";
import { headersOption, urlOption } from "../io/net/options.js";
import { listHeaderSecrets } from "../io/net/secrets.js";
import { formatKey, type Key } from "../model/key.js";
import type { LookupSource } from "../model/source.js";
import type { SourceContext } from "./context.js";
import { defineSource } from "./contract.js";
import { checkTemplate, KeyCodec, type KeyTemplate, parseTemplate } from "./key-template.js";
import { checkHttps, networkOptions } from "./options.js";
import { withRedaction } from "./redacting.js";
import { ResultBuilder } from "./result-builder.js";

const httpOptions = z.strictObject({
  type: z.literal("http"),
  url: parsedOption(
    z.string(),
    "a URL such as https://example.com/users/{id}, with no placeholder in its host",
    readUrl,
  ).describe("A row's address, with a `{column}` for each key column. With `batch`, the address to post keys to."),
  headers: headersOption.optional(),
  batch: z.boolean().default(false).describe("Post an array of key objects, and get an array of rows."),
  rowsAt: path
    .refine(isPlain, "must have no wildcard.")
    .optional()
    .describe("Where in a reply the row, or the rows, are. Default the whole."),
  ...networkOptions,
});

function readUrl(text: string): { origin: string; path: KeyTemplate } | undefined {
  const [, origin = "", rest = ""] = /^(https?:\/\/[^/?#{}]+)([/?][^#]*)?$/.exec(text) ?? [];
  const template = parseTemplate(rest.startsWith("/") ? rest : `/${rest}`);
  if (template === undefined || !urlOption("https?", "").safeParse(origin).success) return undefined;
  const texts = template.texts.map((part) => part.toWellFormed().replace(/[^!-~]+|[{}]/g, encodeURIComponent));
  return { origin, path: { ...template, texts } };
}

/** The statuses by which a server says that this one key is at fault. */
const REFUSALS = [400, 414, 422];

export const http = defineSource({
  options: httpOptions,
  traits: () => ({ isBottleneck: true }),
  *check({ url, batch, tls }, key) {
    if (!batch) yield* checkTemplate("url", url.path, key);
    else if (url.path.columns.length > 0) yield ["url", "must have no placeholder with batch."];
    yield* checkHttps({ url: url.origin, tls });
  },
  create: { lookup: httpSource },
});

function httpSource(options: z.output<typeof httpOptions>, context: SourceContext): LookupSource {
  const { normalizer, runtime } = context;
  const { columns } = normalizer.keyShape;
  const endpoint = parseEndpoint(options.url.origin, options, context);
  const client = new HttpClient(endpoint, options.headers);
  const keyCodec = new KeyCodec(options.url.path, columns, encodeURIComponent);
  const rowsAt = (options.rowsAt ?? []) as PlainPath;

  async function getOne(key: Key, reply: ResultBuilder, signal: AbortSignal): Promise<void> {
    const path = keyCodec.encodeKey(key);
    if (path instanceof RecordError) return reply.refuse(key, path);
    if (leadsElsewhere(path, keyCodec.encodeKey(0) as string)) {
      return reply.refuse(
        key,
        new RecordError("invalid-key", `The key ${formatKey(key)} cannot be a segment of a URL.`),
      );
    }
    const { maxEventBytes } = runtime.limits;
    const answer = await client.send({ path, maxBytes: context.many ? undefined : maxEventBytes }, signal);
    if (answer.status === 404 || answer.status === 204) return;
    if (REFUSALS.includes(answer.status)) {
      return reply.refuse(
        key,
        new RecordError("lookup-failed", `The key ${formatKey(key)} got ${createHttpError(answer).message}.`),
      );
    }
    if (answer.status < 300 && answer.body === undefined) return reply.addBad(createTooLongError(maxEventBytes), key);
    const json = rowsIn(requireBody(answer), rowsAt);
    if (!isNull(json)) reply.addOneOrMore(json, key);
  }

  async function getMany(keys: readonly Key[], reply: ResultBuilder, signal: AbortSignal): Promise<void> {
    const values = keys.map((key) => normalizer.keyToValue(key)).filter((value) => value !== undefined);
    if (values.length === 0) return;
    const objects = values.map((value) =>
      Object.fromEntries(columns.map((column, i) => [column, columns.length === 1 ? value : (value as unknown[])[i]])),
    );
    const answer = await client.send({ method: "POST", path: keyCodec.prefix, body: stringify(objects) }, signal);
    const rows = answer.status === 204 ? [] : splitArray(rowsIn(requireBody(answer), rowsAt));
    if (rows === undefined)
      throw new RequestError("its reply is no array. Say where the rows are with rowsAt.", { isLasting: true });
    for (const row of rows) if (!isNull(row)) reply.add(row);
  }

  const source: LookupSource = {
    description: `the HTTP service at ${endpoint.address}`,
    maxKeys: options.batch ? undefined : 1,
    async get(keys, signal) {
      const reply = new ResultBuilder(context, (key) => `the reply for ${formatKey(key)}`);
      await (options.batch ? getMany(keys, reply, signal) : getOne(keys[0]!, reply, signal));
      return reply.toResult();
    },
    // Without a key, all that can be learnt is whether the server answers.
    inspect: (signal) => client.send({ method: "OPTIONS", path: "/" }, signal).then(() => []),
    close: () => client.close(),
  };
  return withRedaction(source, [...endpoint.secrets, ...listHeaderSecrets(options.headers)]);
}

/** A success that is no JSON comes from a proxy or a login page, and says nothing about the row. */
function rowsIn(body: Buffer, at: PlainPath): Buffer {
  const found = pick(body, at);
  if (found?.[0] !== undefined) return found[0];
  throw new RequestError(found ? `its reply has nothing at ${formatPath(at)} (rowsAt).` : "its reply is not JSON.");
}

function isNull(json: Buffer): boolean {
  return json.length === 4 && json.toString() === "null";
}

/** Whether a key has made a segment of the path empty, `.` or `..`, by which it would name another resource. */
function leadsElsewhere(path: string, usual: string): boolean {
  const oddSegments = (text: string): number =>
    text
      .split("?")[0]!
      .split("/")
      .filter((part) => /^\.{0,2}$/.test(part)).length;
  return oddSegments(path) > oddSegments(usual);
}
