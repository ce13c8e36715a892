// Elastic's client, made to keep digits, to leave retries to the table, and to talk to OpenSearch too.

import type { Client } from "@elastic/elasticsearch";
import { RequestError } from "../../base/errors.js";
import { pick } from "../../formats/json/text.js";
import { createBasicAuth, type Endpoint } from "../../io/net/endpoint.js";
import type { StreamedResponse } from "../../io/net/http-client.js";
import { createHttpError, readWhole, requireBody } from "../../io/net/http-client.js";

export interface SearchRequest {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  readonly path: string;
  readonly querystring?: Record<string, string | number | boolean>;
  readonly body?: object;
  /** NDJSON. */
  readonly bulkBody?: string;
}

export class SearchClient {
  #client: Promise<Client> | undefined;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly apiKey: string | undefined,
  ) {}

  /** The reply's JSON. @throws RequestError if it is no success. */
  async send(request: SearchRequest, signal: AbortSignal): Promise<Buffer> {
    this.#client ??= this.#open();
    const path = this.endpoint.url.pathname.replace(/\/$/, "") + request.path;
    const { transport } = await this.#client;
    // As a stream, the reply keeps its digits. The client's own limit on a reply's size would end the process.
    const options = { signal, asStream: true, meta: true } as const;
    const response = await transport.request({ ...request, path } as Parameters<typeof transport.request>[0], options);
    const reply = await readWhole(response as unknown as StreamedResponse);
    if (reply.status >= 300)
      throw createHttpError(reply, parseErrorReason(reply.body && pick(reply.body, ["error"])?.[0]));
    return requireBody(reply);
  }

  async close(): Promise<void> {
    // It would wait for requests that are under way, and those have been aborted.
    void (await this.#client)?.close().catch(() => {});
  }

  async #open(): Promise<Client> {
    const { Client, Transport } = await import("@elastic/elasticsearch");
    return new Client({
      node: this.endpoint.url.origin,
      headers: this.apiKey ? { authorization: `ApiKey ${this.apiKey}` } : createBasicAuth(this.endpoint),
      tls: this.endpoint.tls,
      maxRetries: 0,
      // Its media types and its product check suit only Elasticsearch of its own version.
      Transport: class extends Transport {
        constructor(options: ConstructorParameters<typeof Transport>[0]) {
          super({ ...options, productCheck: undefined, vendoredHeaders: { accept: "application/json" } });
        }
      },
    });
  }
}

/** For a request that sidejoin can do without: undefined if the server refuses it for good, as for want of a privilege. */
export function ignoreRefusal(error: unknown): undefined {
  if (!(error instanceof RequestError && error.isLasting)) throw error;
}

/** The sentence in one of the server's `error` objects. */
export function parseErrorReason(error: Buffer | undefined): string | undefined {
  const reason = error && pick(error, ["root_cause", 0, "reason"], ["reason"], [])?.find(Boolean)?.toString();
  return reason?.startsWith('"') ? JSON.parse(reason) : reason;
}
