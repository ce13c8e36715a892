import * as z from "zod";
import { RecordError, type RejectCode, RequestError } from "../base/errors.js";
import { stringify } from "../base/json.js";
import { parsedOption, path } from "../base/options.js";
import { formatPath, isPlain, type PlainPath } from "../base/path.js";
import { pickJson, splitArray } from "../formats/json/text.js";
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
    parseUrl,
  ).describe("A row's address, with a `{column}` for each key column. With `batch`, the address to post keys to."),
  headers: headersOption.optional(),
  batch: z.boolean().default(false).describe("Post an array of key objects, and get an array of rows."),
  rowsAt: path
    .refine(isPlain, "must have no wildcard.")
    .optional()
    .describe("Where in a reply the row, or the rows, are. Default the whole."),
  ...networkOptions,
});

function parseUrl(text: string): { origin: string; path: KeyTemplate } | undefined {
  const [, origin = "", rest = ""] = /^(https?:\/\/[^/?#{}]+)([/?][^#]*)?$/.exec(text) ?? [];
  const template = parseTemplate(rest.startsWith("/") ? rest : `/${rest}`);
  if (template === undefined || !urlOption("https?", "").safeParse(origin).success) return undefined;
  const texts = template.texts.map((part) => part.toWellFormed().replace(/[^!-~]+|[{}]/g, encodeURIComponent));
  return { origin, path: { ...template, texts } };
}

/** The statuses by which a server rejects this one key, as opposed to reporting an outage. */
const BAD_KEY_STATUSES = [400, 414, 422];

export const http = defineSource({
  options: httpOptions,
  traits: () => ({ isBottleneck: true }),
  *check({ url, batch, tls }, key) {
    if (!batch) yield* checkTemplate("url", url.path, key);
    else if (url.path.columns.length > 0) yield ["url", "must have no placeholder with batch."];
    yield* checkHttps({ url: url.origin, tls });
  },
  create: { lookup: createHttpSource },
});

function createHttpSource(options: z.output<typeof httpOptions>, context: SourceContext): LookupSource {
  const { normalizer, runtime } = context;
  const { columns } = normalizer.keyShape;
  const endpoint = parseEndpoint(options.url.origin, options, context);
  const client = new HttpClient(endpoint, options.headers);
  const keyCodec = new KeyCodec(options.url.path, columns, encodeURIComponent);
  const rowsAt = (options.rowsAt ?? []) as PlainPath;

  async function getOne(key: Key, result: ResultBuilder, signal: AbortSignal): Promise<void> {
    const path = keyCodec.encodeKey(key);
    if (path instanceof RecordError) return result.refuse(key, path);
    const refuse = (code: RejectCode, problem: string): void =>
      result.refuse(key, new RecordError(code, `The key ${formatKey(key)} ${problem}.`));
    // A key that makes a path segment empty, `.` or `..` would address another resource.
    if (countDotSegments(path) > countDotSegments(keyCodec.encodeKey(0) as string))
      return refuse("invalid-key", "cannot be a segment of a URL");
    const { maxEventBytes } = runtime.limits;
    const response = await client.send({ path, maxBytes: context.many ? undefined : maxEventBytes }, signal);
    if (response.status === 404 || response.status === 204) return;
    if (BAD_KEY_STATUSES.includes(response.status))
      return refuse("lookup-failed", `got ${createHttpError(response).message}`);
    if (response.status < 300 && response.body === undefined)
      return result.addBad(createTooLongError(maxEventBytes), key);
    const json = pickRows(requireBody(response), rowsAt);
    if (!isNull(json)) result.addOneOrMore(json, key);
  }

  async function getMany(keys: readonly Key[], result: ResultBuilder, signal: AbortSignal): Promise<void> {
    const values = keys.map((key) => normalizer.keyToValue(key)).filter((value) => value !== undefined);
    if (values.length === 0) return;
    const objects = values.map((value) =>
      Object.fromEntries(columns.map((column, i) => [column, columns.length === 1 ? value : (value as unknown[])[i]])),
    );
    const response = await client.send({ method: "POST", path: keyCodec.prefix, body: stringify(objects) }, signal);
    const rows = response.status === 204 ? [] : splitArray(pickRows(requireBody(response), rowsAt));
    if (rows === undefined)
      throw new RequestError("its reply is not an array. Set rowsAt to the path of the rows.", { isPermanent: true });
    for (const row of rows) if (!isNull(row)) result.add(row);
  }

  const source: LookupSource = {
    description: `the HTTP service at ${endpoint.address}`,
    maxKeys: options.batch ? undefined : 1,
    async get(keys, signal) {
      const result = new ResultBuilder(context, (key) => `the reply for ${formatKey(key)}`);
      await (options.batch ? getMany(keys, result, signal) : getOne(keys[0]!, result, signal));
      return result.toResult();
    },
    // Without a key, the only possible check is whether the server answers.
    inspect: (signal) => client.send({ method: "OPTIONS", path: "/" }, signal).then(() => []),
    close: () => client.close(),
  };
  return withRedaction(source, [...endpoint.secrets, ...listHeaderSecrets(options.headers)]);
}

/** Returns the JSON at `rowsAt`. A body that is not JSON comes from a proxy or a login page, so it is an outage. */
function pickRows(body: Buffer, at: PlainPath): Buffer {
  const found = pickJson(body, at);
  if (found?.[0] !== undefined) return found[0];
  throw new RequestError(found ? `its reply has nothing at ${formatPath(at)} (rowsAt).` : "its reply is not JSON.");
}

function isNull(json: Buffer): boolean {
  return json.length === 4 && json.toString() === "null";
}

/** Returns how many segments of a URL's path are empty, `.` or `..`. */
function countDotSegments(path: string): number {
  const segments = path.split("?")[0]!.split("/");
  return segments.filter((segment) => /^\.{0,2}$/.test(segment)).length;
}
