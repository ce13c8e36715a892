// Access tokens by OAuth 2.0's client credentials grant (RFC 6749, section 4.4).

import * as z from "zod";
import type { Clock } from "../../base/clock.js";
import { getMessage, RequestError } from "../../base/errors.js";
import { name } from "../../base/options.js";
import type { Endpoint, HttpHeaders } from "./endpoint.js";
import type { HttpReply } from "./http-client.js";
import { HttpClient, requireBody } from "./http-client.js";
import { urlOption } from "./options.js";

export const oauthOptions = z.strictObject({
  tokenUrl: urlOption("https?", "https://login.example.com/oauth/token").describe("The token endpoint."),
  clientId: name.describe("The client's id."),
  clientSecret: name.describe("The client's secret."),
  scope: z.string().optional().describe("The scopes to ask for, separated by spaces."),
  params: z
    .record(z.string(), z.string())
    .optional()
    .describe("Further form fields, such as `audience` or `resource`."),
  clientAuth: z
    .enum(["basic", "post"])
    .default("basic")
    .describe("Whether the id and the secret are sent by HTTP Basic authentication, or in the form."),
});

const tokenReply = z.object({
  access_token: z.string().regex(/^[!-~]+$/),
  expires_in: z.coerce.number().positive().catch(Infinity),
});

/** A token is renewed this long before it expires, or at half its lifetime if that is later. */
const RENEW_BEFORE_MS = 60_000;
/** After a renewal has failed, the old token is used for this long before the next try. */
const RETRY_AFTER_MS = 5000;
const MAX_REPLY_BYTES = 2 ** 20;

interface Token {
  readonly value: string;
  readonly renewAtMs: number;
  readonly expiresAtMs: number;
}

/** Keeps one valid token for all the requests of a source. */
export class TokenProvider {
  readonly #client: HttpClient;
  readonly #basic: string;
  #token: Token | undefined;
  /** The token before this one, which a request in flight may still carry. */
  #previous: string | undefined;
  #fetching: Promise<Token> | undefined;

  constructor(
    private readonly options: z.output<typeof oauthOptions>,
    private readonly endpoint: Endpoint,
    private readonly clock: Clock,
  ) {
    this.#client = new HttpClient(endpoint);
    this.#basic = btoa([options.clientId, options.clientSecret].map(encodeURIComponent).join(":"));
  }

  /** The values that no message may show. */
  listSecrets(): string[] {
    const { clientSecret } = this.options;
    const all = [clientSecret, encodeURIComponent(clientSecret), this.#basic, this.#token?.value, this.#previous];
    return all.filter((secret) => secret !== undefined);
  }

  /** Sends a request with a token. After a 401 it is sent once more with a new one, since a token can be revoked. */
  async authorize(send: (headers: HttpHeaders) => Promise<HttpReply>, signal: AbortSignal): Promise<HttpReply> {
    const used = await this.get(signal);
    const reply = await send({ authorization: `Bearer ${used}` });
    if (reply.status !== 401) return reply;
    if (this.#token?.value === used) this.#token = { value: used, renewAtMs: -Infinity, expiresAtMs: -Infinity };
    return send({ authorization: `Bearer ${await this.get(signal)}` });
  }

  async get(signal: AbortSignal): Promise<string> {
    const old = this.#token;
    const isValid = (): boolean => old !== undefined && this.clock.now() < old.expiresAtMs;
    // While one request renews the token, the others go on with the old one.
    if (isValid() && (this.clock.now() < old!.renewAtMs || this.#fetching !== undefined)) return old!.value;
    this.#fetching ??= this.#fetch(signal).finally(() => (this.#fetching = undefined));
    try {
      return (await this.#fetching).value;
    } catch (error) {
      if (!isValid()) throw error;
      if (this.#token === old) this.#token = { ...old!, renewAtMs: this.clock.now() + RETRY_AFTER_MS };
      return old!.value;
    }
  }

  close(): Promise<void> {
    return this.#client.close();
  }

  async #fetch(signal: AbortSignal): Promise<Token> {
    const askedAtMs = this.clock.now();
    const { access_token: value, expires_in: seconds } = await this.#request(signal).catch((error: unknown) => {
      const problem = `it got no token from ${this.endpoint.address}: ${getMessage(error)}`;
      throw new RequestError(problem, error instanceof RequestError ? error : {});
    });
    const lifetimeMs = seconds * 1000;
    const renewAtMs = askedAtMs + Math.max(lifetimeMs - RENEW_BEFORE_MS, lifetimeMs / 2);
    [this.#previous, this.#token] = [this.#token?.value, { value, renewAtMs, expiresAtMs: askedAtMs + lifetimeMs }];
    return this.#token;
  }

  async #request(signal: AbortSignal): Promise<z.output<typeof tokenReply>> {
    const { clientId, clientSecret, scope, params, clientAuth } = this.options;
    const { pathname, search } = this.endpoint.url;
    const inForm = clientAuth === "post" && { client_id: clientId, client_secret: clientSecret };
    const form = new URLSearchParams({
      grant_type: "client_credentials",
      ...(scope && { scope }),
      ...params,
      ...inForm,
    });
    const headers = {
      "content-type": "application/x-www-form-urlencoded",
      ...(!inForm && { authorization: `Basic ${this.#basic}` }),
    };
    const request = {
      method: "POST",
      path: pathname + search,
      headers,
      body: String(form),
      maxBytes: MAX_REPLY_BYTES,
    } as const;
    const body = requireBody(await this.#client.send(request, signal));
    try {
      return tokenReply.parse(JSON.parse(body.toString()));
    } catch {
      // The parser's own message would quote the reply, and so perhaps a token.
      throw new RequestError("its reply has no access_token.");
    }
  }
}
