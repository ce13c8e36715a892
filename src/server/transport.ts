// The contract and the TLS setup that the HTTP and gRPC transports share.

import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { ConfigError, getMessage } from "../base/errors.js";
import type { ServerOptions } from "../config/server-options.js";
import type { ResolvePath } from "../io/net/endpoint.js";
import type { AccessControl } from "./access.js";
import type { ApiError } from "./api-error.js";
import type { Listener } from "./listener.js";
import type { Phase, Service } from "./service.js";

/** The names of HTTP headers, which are also those of gRPC metadata. */
export const REQUEST_ID = "x-request-id";
export const TIMEOUT = "sidejoin-timeout";

export interface Transport extends Pick<Listener, "address" | "descriptor"> {
  onPhase(phase: Phase): void;
  /** Resolves once no client is about to connect or to send. It is called in every thread before `close` in any. */
  quiesce?(): Promise<void>;
  /** Closes the connections gracefully. No response is pending when this is called. */
  close(): Promise<void>;
  /** Ends the open streams, and sends the error to their clients. */
  interrupt(apiError: ApiError): void;
  /** Closes every connection at once. */
  destroy(): void;
}

export interface TransportDeps {
  readonly service: Service;
  readonly access: AccessControl;
  readonly certificate: Certificate | undefined;
}

/** A certificate chain and its key, as PEM. */
interface Certificate {
  readonly cert: Buffer;
  readonly key: Buffer;
}

/** Reads `server.tls`. @throws ConfigError if the certificate or the key cannot be read, or they do not match. */
export function loadCertificate({ tls }: ServerOptions, locate: ResolvePath): Certificate | undefined {
  try {
    const certificate = tls && { cert: readFileSync(locate(tls.cert)), key: readFileSync(locate(tls.key)) };
    if (certificate !== undefined) createSecureContext(certificate);
    return certificate;
  } catch (error) {
    throw new ConfigError(`server.tls needs a certificate and its key, as PEM files: ${getMessage(error)}`);
  }
}
