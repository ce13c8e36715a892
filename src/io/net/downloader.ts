import type { Agent, Dispatcher } from "undici";
import { SourceFailure } from "../../base/errors.js";
import { basicAuthOf, type Endpoint } from "./endpoint.js";
import { type HttpReply, MAX_REDIRECTS, readUpTo, redirectOf } from "./http-client.js";
import { MAX_REPLY_BYTES } from "./replies.js";

export interface Download {
  readonly method?: "GET" | "HEAD";
  /** It is sent as it is, with its query. */
  readonly path: string;
  readonly headers?: Readonly<Record<string, string>>;
}

/** A reply whose body is yet to be read, or dropped. */
export type StreamedResponse = Dispatcher.ResponseData;

/**
 * Streams files over HTTP. Their redirects do leave the origin, for a datanode or a signed address, so these are
 * followed, but without the credentials and never out of TLS.
 */
export class Downloader {
  #agent: Promise<Agent> | undefined;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly headers: Readonly<Record<string, string>> = {},
  ) {}

  async send({ method = "GET", path, headers }: Download, signal: AbortSignal): Promise<StreamedResponse> {
    const agent = await this.#open();
    const { origin: home } = this.endpoint.url;
    const credentials = { ...basicAuthOf(this.endpoint), ...this.headers };
    let target = { origin: home, path };
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const all = { ...(target.origin === home && credentials), ...headers };
      const response = await agent.request({ ...target, method, headers: all, signal });
      const next = redirectOf(response.statusCode, response.headers, target.origin + target.path);
      if (next === undefined) return response;
      drop(response);
      if (next.protocol !== "https:" && !target.origin.startsWith(`${next.protocol}//`)) {
        throw new SourceFailure(`it redirects to ${next.origin}, which is not over TLS`, { isLasting: true });
      }
      target = { origin: next.origin, path: next.pathname + next.search };
    }
    throw new SourceFailure("it redirects without end", { isLasting: true });
  }

  async close(): Promise<void> {
    await (await this.#agent)?.destroy();
  }

  #open(): Promise<Agent> {
    const connect = { ...this.endpoint.tls };
    this.#agent ??= import("undici").then(({ Agent }) => new Agent({ connect, headersTimeout: 0, bodyTimeout: 0 }));
    return this.#agent;
  }
}

export async function readWhole({ statusCode, headers, body }: StreamedResponse): Promise<HttpReply> {
  return { status: statusCode, headers, body: await readUpTo(body, MAX_REPLY_BYTES) };
}

/** Lets go of a body that is not wanted, however long it is. */
export function drop({ body }: StreamedResponse): void {
  body.on("error", () => {}).destroy();
}
