import type { Agent, Dispatcher } from "undici";
import { RequestError } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import { createBasicAuth, type Endpoint, type HttpHeaders } from "./endpoint.js";
import { createReplyTooLargeError, MAX_REPLY_BYTES } from "./replies.js";

export interface HttpRequest {
  readonly method?: "GET" | "HEAD" | "POST" | "PUT" | "DELETE" | "OPTIONS";
  /** The path with its query. The client does not escape it. */
  readonly path: string;
  readonly headers?: HttpHeaders;
  /** JSON text, unless `headers` gives another content type. */
  readonly body?: string;
  readonly maxBytes?: number;
}

export interface HttpReply {
  readonly status: number;
  readonly headers: Dispatcher.ResponseData["headers"];
  /** Undefined if the body was larger than `maxBytes`. */
  readonly body: Buffer | undefined;
}

/** A response whose body the caller must still read or discard. */
export type StreamedResponse = Dispatcher.ResponseData;

const MAX_REDIRECTS = 5;

/**
 * An HTTP client for one endpoint. For a JSON `service`, no redirect may leave the origin. For `downloads`, a redirect
 * may lead to a datanode or a signed URL. The client follows it without the credentials, and never from TLS to HTTP.
 */
export class HttpClient {
  #agent: Promise<Agent> | undefined;
  readonly #headers: Record<string, string>;

  constructor(
    private readonly endpoint: Endpoint,
    headers: HttpHeaders = {},
    private readonly use: "service" | "downloads" = "service",
  ) {
    const lowerCased = Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]));
    const defaults = use === "service" && { accept: "application/json" };
    this.#headers = { ...defaults, ...createBasicAuth(endpoint), ...lowerCased };
  }

  /** Sends a request, and reads the whole reply. */
  async send(request: HttpRequest, signal: AbortSignal): Promise<HttpReply> {
    return readWhole(await this.stream(request, signal), request.maxBytes);
  }

  async stream(request: HttpRequest, signal: AbortSignal): Promise<StreamedResponse> {
    const agent = await this.#getAgent();
    const { origin: ownOrigin } = this.endpoint.url;
    let { method = "GET", path, body } = request;
    for (let origin = ownOrigin, redirects = 0; ; redirects++) {
      const type = body && { "content-type": "application/json" };
      const headers = { ...type, ...(origin === ownOrigin && this.#headers), ...request.headers };
      const response = await agent.request({ origin, path, method, headers, body, signal });
      const { location } = response.headers;
      if (![301, 302, 303, 307, 308].includes(response.statusCode) || typeof location !== "string") return response;
      discardBody(response);
      const next = new URL(location, origin + path);
      const problem = this.#checkRedirect(origin, next, redirects);
      if (problem !== undefined) throw new RequestError(`it redirects ${problem}`, { isPermanent: true });
      [origin, path] = [next.origin, next.pathname + next.search];
      if (response.statusCode === 303 && method !== "HEAD") [method, body] = ["GET", undefined];
    }
  }

  async close(): Promise<void> {
    await (await this.#agent)?.destroy();
  }

  #checkRedirect(from: string, to: URL, redirects: number): string | undefined {
    const fix = this.use === "service" ? ". Give the final address as the url." : "";
    if (this.use === "service" && to.origin !== from) return `to ${to.origin}${fix}`;
    if (to.protocol !== "https:" && !from.startsWith(`${to.protocol}//`))
      return `to ${to.origin}, which is not over TLS`;
    return redirects === MAX_REDIRECTS ? `too many times${fix}` : undefined;
  }

  /** Sets no connection limit, since a queued request would outlive its signal. The table's concurrency bounds them. */
  #getAgent(): Promise<Agent> {
    const connect = { ...this.endpoint.tls };
    this.#agent ??= import("undici").then(({ Agent }) => new Agent({ connect, headersTimeout: 0, bodyTimeout: 0 }));
    return this.#agent;
  }
}

/** Drops an unwanted body without reading it, however long it is. */
export function discardBody({ body }: StreamedResponse): void {
  body.on("error", () => {}).destroy();
}

/** Returns the body of a successful reply. @throws RequestError for any other reply, or if the body is too large. */
export function requireBody(reply: HttpReply): Buffer {
  if (reply.status >= 300) throw createHttpError(reply);
  if (reply.body !== undefined) return reply.body;
  throw createReplyTooLargeError();
}

export function createHttpError({ status, headers, body }: HttpReply, detail = formatExcerpt(body)): RequestError {
  const after = String(headers["retry-after"] ?? "");
  const retryAfterMs = (/^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now()) || 0;
  const isPermanent = status < 500 && status !== 408 && status !== 429;
  return new RequestError(`HTTP ${status}${detail && ` ${detail}`}`, { isPermanent, retryAfterMs, status });
}

export function hasHttpStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof RequestError && statuses.includes(error.status);
}

function formatExcerpt(body: Buffer | undefined): string {
  const text = body
    ?.toString("utf8", 0, 1024)
    .replace(/<[^>]*>/g, " ")
    .replace(/\s+/g, " ")
    .trim();
  return text ? quote(text, 200) : "";
}

export async function readWhole(response: StreamedResponse, maxBytes = MAX_REPLY_BYTES): Promise<HttpReply> {
  const { statusCode: status, headers } = response;
  const chunks: Buffer[] = [];
  let sizeBytes = 0;
  for await (const chunk of response.body as AsyncIterable<Buffer>) {
    sizeBytes += chunk.length;
    if (sizeBytes > maxBytes) return { status, headers, body: undefined };
    chunks.push(chunk);
  }
  return { status, headers, body: Buffer.concat(chunks) };
}
