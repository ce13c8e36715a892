import type { Dispatcher, Pool } from "undici";
import { SourceFailure } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import { basicAuthOf, type Endpoint } from "./endpoint.js";
import { MAX_REPLY_BYTES, replyTooLarge } from "./replies.js";

export interface HttpRequest {
  readonly method?: "GET" | "POST" | "PUT" | "DELETE" | "OPTIONS";
  /** It is sent as it is, with its query. */
  readonly path: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** JSON. */
  readonly body?: string;
  readonly maxBytes?: number;
}

export interface HttpReply {
  readonly status: number;
  readonly headers: Dispatcher.ResponseData["headers"];
  /** Undefined if it passed `maxBytes`. */
  readonly body: Buffer | undefined;
}

export const MAX_REDIRECTS = 5;

/** JSON over HTTP to one origin, which no redirect leaves. */
export class HttpClient {
  #pool: Promise<Pool> | undefined;
  readonly #headers: Record<string, string>;

  constructor(
    private readonly endpoint: Endpoint,
    headers: Readonly<Record<string, string>> = {},
  ) {
    const own = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]);
    this.#headers = { accept: "application/json", ...basicAuthOf(endpoint), ...Object.fromEntries(own) };
  }

  async send(request: HttpRequest, signal: AbortSignal, redirects = 0): Promise<HttpReply> {
    const { method = "GET", path, body, maxBytes = MAX_REPLY_BYTES } = request;
    const headers = { ...(body && { "content-type": "application/json" }), ...this.#headers, ...request.headers };
    const reply = await (await this.#open()).request({ method, path, headers, body, signal });
    const whole = { status: reply.statusCode, headers: reply.headers, body: await readUpTo(reply.body, maxBytes) };
    const { origin } = this.endpoint.url;
    const target = redirectOf(whole.status, whole.headers, origin + path);
    if (target === undefined) return whole;
    if (target.origin !== origin || redirects === MAX_REDIRECTS) {
      const where = target.origin === origin ? "without end" : `to ${target.origin}`;
      throw new SourceFailure(`it redirects ${where}. Give the final address as the url.`, { isLasting: true });
    }
    const next = { ...request, path: target.pathname + target.search };
    return this.send(whole.status === 303 ? { ...next, method: "GET", body: undefined } : next, signal, redirects + 1);
  }

  async close(): Promise<void> {
    await (await this.#pool)?.destroy();
  }

  /** The pool has no limit, since a request in its queue would outlive its signal. The table's concurrency bounds it. */
  #open(): Promise<Pool> {
    const { url, tls } = this.endpoint;
    this.#pool ??= import("undici").then(
      ({ Pool }) => new Pool(url.origin, { connect: { ...tls }, headersTimeout: 0, bodyTimeout: 0 }),
    );
    return this.#pool;
  }
}

/** Where a reply to a request for `url` redirects to, if it does. */
export function redirectOf(status: number, { location }: HttpReply["headers"], url: string): URL | undefined {
  const isRedirect = [301, 302, 303, 307, 308].includes(status) && typeof location === "string";
  return isRedirect ? new URL(location, url) : undefined;
}

/** The body of a reply that is a success. @throws SourceFailure for any other. */
export function bodyOf(reply: HttpReply): Buffer {
  if (reply.status >= 300) throw failureOf(reply);
  if (reply.body !== undefined) return reply.body;
  throw replyTooLarge();
}

export function failureOf({ status, headers, body }: HttpReply, detail = excerptOf(body)): SourceFailure {
  const after = String(headers["retry-after"] ?? "");
  const retryAfterMs = (/^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now()) || 0;
  const isLasting = status < 500 && status !== 408 && status !== 429;
  return new SourceFailure(`HTTP ${status}${detail && ` ${detail}`}`, { isLasting, retryAfterMs });
}

function excerptOf(body: Buffer | undefined): string {
  const text = body
    ?.toString("utf8", 0, 1024)
    .replace(/<[^>]*>/g, " ")
    .replace(/\s+/g, " ")
    .trim();
  return text ? quote(text, 200) : "";
}

export async function readUpTo(body: AsyncIterable<Buffer>, maxBytes: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let sizeBytes = 0;
  for await (const chunk of body) {
    sizeBytes += chunk.length;
    if (sizeBytes > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
