// Wraps Elastic's client so that it keeps exact numbers, leaves retries to the table, and works with OpenSearch too.

import type { Client } from "@elastic/elasticsearch";
import { RequestError } from "../../base/errors.js";
import { pickJson } from "../../formats/json/text.js";
import { createBasicAuth, type Endpoint } from "../../io/net/endpoint.js";
import { createHttpError, readWhole, requireBody, type StreamedResponse } from "../../io/net/http-client.js";

export interface SearchRequest {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  readonly path: string;
  readonly querystring?: Record<string, string | number | boolean>;
  readonly body?: object;
  /** The NDJSON body of a bulk request. */
  readonly bulkBody?: string;
}

export class SearchClient {
  #client: Promise<Client> | undefined;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly apiKey: string | undefined,
  ) {}

  /** Returns the reply's JSON. Throws a `RequestError` if the request did not succeed. */
  async send(request: SearchRequest, signal: AbortSignal): Promise<Buffer> {
    this.#client ??= this.#open();
    const path = this.endpoint.url.pathname.replace(/\/$/, "") + request.path;
    const { transport } = await this.#client;
    // Streaming keeps the reply's numbers exact. The client's own limit on a reply's size would end the process.
    const options = { signal, asStream: true, meta: true } as const;
    const response = await transport.request({ ...request, path } as Parameters<typeof transport.request>[0], options);
    const reply = await readWhole(response as unknown as StreamedResponse);
    if (reply.status >= 300)
      throw createHttpError(reply, parseErrorReason(reply.body && pickJson(reply.body, ["error"])?.[0]));
    return requireBody(reply);
  }

  async close(): Promise<void> {
    // Closing is not awaited, since it would wait for in-flight requests, which have already been aborted.
    void (await this.#client)?.close().catch(() => {});
  }

  async #open(): Promise<Client> {
    const { Client, Transport } = await import("@elastic/elasticsearch");
    return new Client({
      node: this.endpoint.url.origin,
      headers: this.apiKey ? { authorization: `ApiKey ${this.apiKey}` } : createBasicAuth(this.endpoint),
      tls: this.endpoint.tls,
      maxRetries: 0,
      // The client's media types and product check suit only Elasticsearch of its own version.
      Transport: class extends Transport {
        constructor(options: ConstructorParameters<typeof Transport>[0]) {
          super({ ...options, productCheck: undefined, vendoredHeaders: { accept: "application/json" } });
        }
      },
    });
  }
}

/** Ignores a permanent error, such as a missing privilege, for a request that sidejoin can do without. */
export function ignorePermanentError(error: unknown): undefined {
  if (!(error instanceof RequestError && error.isPermanent)) throw error;
}

/** Returns the reason in one of the server's `error` objects. */
export function parseErrorReason(error: Buffer | undefined): string | undefined {
  const reason = error && pickJson(error, ["root_cause", 0, "reason"], ["reason"], [])?.find(Boolean)?.toString();
  return reason?.startsWith('"') ? JSON.parse(reason) : reason;
}
