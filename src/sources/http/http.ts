import * as z from "zod";
import { RecordError, type RejectCode } from "../../base/errors.js";
import { isPlainObject, stringify } from "../../base/json.js";
import { parsedOption, path } from "../../base/options.js";
import { isPlain, type PlainPath } from "../../base/path.js";
import { eventExpressionOption } from "../../expressions/options.js";
import { createTooLongError } from "../../formats/json/validation.js";
import { parseEndpoint } from "../../io/net/endpoint.js";
import type { HttpReply, HttpRequest } from "../../io/net/http-client.js";
import { createHttpError, HttpClient, requireBody } from "../../io/net/http-client.js";
import { oauthOptions, TokenProvider } from "../../io/net/oauth.js";
import { headersOption, urlOption } from "../../io/net/options.js";
import { listHeaderSecrets } from "../../io/net/secrets.js";
import { formatKey, type Key } from "../../model/key.js";
import type { LookupSource } from "../../model/source.js";
import type { SourceContext } from "../context.js";
import { defineSource } from "../contract.js";
import { checkTemplate, KeyCodec, type KeyTemplate, parseTemplate } from "../key-template.js";
import { checkHttps, networkOptions } from "../options.js";
import { withRedaction } from "../redacting.js";
import { ResultBuilder } from "../result-builder.js";
import { addKeyedRows, addListedRows, createFailureCheck, isNull, pickRows } from "./replies.js";

const KEYS_PLACEHOLDER = "{keys}";

const batchOptions = z.strictObject({
  body: z
    .unknown()
    .refine(
      (body) => stringify(fillBody(body ?? null, [])) !== stringify(body ?? null),
      'must have "{keys}" as one of its values, in quotes.',
    )
    .describe('The JSON to post. The value `"{keys}"` stands for the array of keys.'),
});

const httpOptions = z.strictObject({
  type: z.literal("http"),
  url: parsedOption(
    z.string(),
    "a URL such as https://example.com/users/{id}, with no placeholder in its host",
    parseUrl,
  ).describe("A row's address, with a `{column}` for each key column. With `batch`, the address to post keys to."),
  headers: headersOption.optional(),
  oauth: oauthOptions.optional().describe("Get a bearer token by OAuth's client credentials, and renew it in time."),
  batch: z
    .union([z.boolean(), batchOptions], { error: "true, false or { body }" })
    .default(false)
    .describe("Post many keys at once: as an array of key objects, or in a `body` of the service's own shape."),
  rowsAt: path
    .refine(isPlain, "must have no wildcard.")
    .optional()
    .describe("Where in a reply the row, or the rows, are. Default the whole."),
  keyedRows: z.boolean().default(false).describe("With `batch`: the rows are an object's values, each under its key."),
  failWhen: eventExpressionOption
    .optional()
    .describe(
      "A condition on a reply's JSON, such as `CARDINALITY(errors) > 0`. If it is true, the request has failed.",
    ),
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
  *check({ url, batch, keyedRows, oauth, headers, tls }, key) {
    if (keyedRows && (!batch || key.length > 1)) yield ["keyedRows", "needs batch, and a key of one column."];
    if (oauth && Object.keys(headers ?? {}).some((header) => header.toLowerCase() === "authorization"))
      yield ["oauth", "sets the Authorization header. Remove that from headers."];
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
  const { oauth, batch, failWhen } = options;
  const tokenTls = oauth?.tokenUrl.startsWith("https:") ? options.tls : undefined;
  const tokens =
    oauth && new TokenProvider(oauth, parseEndpoint(oauth.tokenUrl, { tls: tokenTls }, context), runtime.clock);
  const checkFailure = failWhen && createFailureCheck(failWhen, context);

  function send(request: HttpRequest, signal: AbortSignal): Promise<HttpReply> {
    return (
      tokens?.authorize((headers) => client.send({ ...request, headers }, signal), signal) ??
      client.send(request, signal)
    );
  }

  function readRows(reply: HttpReply): Buffer {
    const body = requireBody(reply);
    checkFailure?.(body);
    return pickRows(body, rowsAt);
  }

  async function getOne(key: Key, result: ResultBuilder, signal: AbortSignal): Promise<void> {
    const path = keyCodec.encodeKey(key);
    if (path instanceof RecordError) return result.refuse(key, path);
    const refuse = (code: RejectCode, problem: string): void =>
      result.refuse(key, new RecordError(code, `The key ${formatKey(key)} ${problem}.`));
    // A key that makes a path segment empty, `.` or `..` would address another resource.
    if (countDotSegments(path) > countDotSegments(keyCodec.encodeKey(0) as string))
      return refuse("invalid-key", "cannot be a segment of a URL");
    const { maxEventBytes } = runtime.limits;
    const response = await send({ path, maxBytes: context.many ? undefined : maxEventBytes }, signal);
    if (response.status === 404 || response.status === 204) return;
    if (BAD_KEY_STATUSES.includes(response.status))
      return refuse("lookup-failed", `got ${createHttpError(response).message}`);
    if (response.status < 300 && response.body === undefined)
      return result.addBad(createTooLongError(maxEventBytes), key);
    const json = readRows(response);
    if (!isNull(json)) result.addOneOrMore(json, key);
  }

  async function getMany(keys: readonly Key[], result: ResultBuilder, signal: AbortSignal): Promise<void> {
    const values = keys.map((key) => normalizer.keyToValue(key)).filter((value) => value !== undefined);
    if (values.length === 0) return;
    const objects = values.map((value) =>
      Object.fromEntries(columns.map((column, i) => [column, columns.length === 1 ? value : (value as unknown[])[i]])),
    );
    const body = typeof batch === "object" ? fillBody(batch.body, columns.length === 1 ? values : objects) : objects;
    const response = await send({ method: "POST", path: keyCodec.prefix, body: stringify(body) }, signal);
    if (response.status !== 204)
      (options.keyedRows ? addKeyedRows : addListedRows)(readRows(response), result, context);
  }

  const source: LookupSource = {
    description: `the HTTP service at ${endpoint.address}`,
    maxKeys: batch ? undefined : 1,
    async get(keys, signal) {
      const result = new ResultBuilder(context, (key) => `the reply for ${formatKey(key)}`);
      await (batch ? getMany(keys, result, signal) : getOne(keys[0]!, result, signal));
      return result.toResult();
    },
    connect: async (signal) => void (await tokens?.get(signal)),
    // Without a key, the only possible check is whether the server answers.
    inspect: (signal) => client.send({ method: "OPTIONS", path: "/" }, signal).then(() => []),
    close: async () => void (await Promise.all([client.close(), tokens?.close()])),
  };
  const secrets = [...endpoint.secrets, ...listHeaderSecrets(options.headers)];
  return withRedaction(source, () => [...secrets, ...(tokens?.listSecrets() ?? [])]);
}

/** Returns a body with the keys in the place of each `{keys}`. */
function fillBody(template: unknown, keys: readonly unknown[]): unknown {
  if (template === KEYS_PLACEHOLDER) return keys;
  if (Array.isArray(template)) return template.map((item) => fillBody(item, keys));
  if (!isPlainObject(template)) return template;
  return Object.fromEntries(Object.entries(template).map(([name, member]) => [name, fillBody(member, keys)]));
}

/** Returns how many segments of a URL's path are empty, `.` or `..`. */
function countDotSegments(path: string): number {
  const segments = path.split("?")[0]!.split("/");
  return segments.filter((segment) => /^\.{0,2}$/.test(segment)).length;
}
