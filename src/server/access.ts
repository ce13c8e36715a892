// Access control: bearer tokens, and the Host and Origin checks that block web pages in the operator's browser.
import { createHash, timingSafeEqual } from "node:crypto";
import { isIPv4 } from "node:net";
import { ConfigError } from "../base/errors.js";
import { quote } from "../base/wording.js";
import type { ServerOptions } from "../config/server-options.js";
import { ApiError } from "./api-error.js";

export type Role = "anyone" | "user" | "admin";

export class AccessControl {
  readonly #isLoopback: boolean;
  /** The tokens are kept as hashes, because `timingSafeEqual` needs inputs of equal length. */
  readonly #token: Buffer | undefined;
  readonly #adminToken: Buffer | undefined;
  /** The last Host header that passed. Clients repeat the same header, so this skips most checks. */
  #lastAllowedHost: string | undefined;

  /** @throws ConfigError if the server would be open to other machines. */
  constructor({ host, token, adminToken }: ServerOptions) {
    this.#isLoopback = isLoopback(host);
    if (!this.#isLoopback && token === undefined) {
      const fix = 'Set server.token, for instance to "${SIDEJOIN_TOKEN}", or listen on 127.0.0.1.';
      throw new ConfigError(`On ${host}, other machines could read every table. ${fix}`);
    }
    this.#token = token === undefined ? undefined : hashToken(token);
    this.#adminToken = adminToken === undefined ? undefined : hashToken(adminToken);
  }

  /** Returns an error unless the header's token grants the role. The admin token grants every role. */
  checkToken(authorization: string | undefined, needed: Role): ApiError | undefined {
    const needsAdmin = needed === "admin" && (this.#adminToken !== undefined || !this.#isLoopback);
    if (needed === "anyone" || (this.#token === undefined && !needsAdmin)) return undefined;
    const given = hashToken(/^bearer +(.*)$/i.exec(authorization ?? "")?.[1] ?? "");
    const [isUser, isAdmin] = [this.#token, this.#adminToken].map((own) => own && timingSafeEqual(own, given));
    if (isAdmin || (isUser && !needsAdmin)) return undefined;
    if (!isUser) {
      const problem = authorization === undefined ? "This needs a token" : "The token is wrong";
      const option = needsAdmin ? "server.adminToken" : "server.token";
      return new ApiError("unauthorized", `${problem}. Send "Authorization: Bearer TOKEN", with ${option}.`);
    }
    return new ApiError("forbidden", `This needs server.adminToken${this.#adminToken ? "" : ", which is not set"}.`);
  }

  /** Blocks cross-site requests to loopback, and DNS rebinding, which would let a web page read the response too. */
  checkOrigin(host = "", origin: string | undefined): ApiError | undefined {
    if (this.#isLoopback && host !== this.#lastAllowedHost) {
      if (host !== "" && !isLoopback(host.replace(/:\d*$/, ""))) {
        return new ApiError("forbidden", `The Host ${quote(host)} is not this machine. Use localhost or 127.0.0.1.`);
      }
      this.#lastAllowedHost = host;
    }
    if (origin === undefined || origin.replace(/^https?:\/\//, "") === host.toLowerCase()) return undefined;
    return new ApiError("forbidden", `The Origin ${quote(origin)} is not this server. Call it from a backend.`);
  }
}

function isLoopback(host: string): boolean {
  return isIPv4(host) ? host.startsWith("127.") : /^(localhost|::1|\[::1\])$/i.test(host);
}

function hashToken(token: string): Buffer {
  return createHash("sha256").update(token).digest();
}
