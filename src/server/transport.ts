// The contract, TLS setup and listening socket that the HTTP and gRPC transports share.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import type { AddressInfo, Server } from "node:net";
import { createSecureContext } from "node:tls";
import { ConfigError, getMessage, SidejoinError } from "../base/errors.js";
import type { ServerOptions } from "../config/server-options.js";
import type { ResolvePath } from "../io/net/endpoint.js";
import { findDescriptor } from "../io/net/private-apis.js";
import type { AccessControl } from "./access.js";
import type { ApiError } from "./api-error.js";
import type { Phase, Service } from "./service.js";

const BACKLOG = 4096;

export interface Transport extends Omit<Listener, "stop"> {
  onPhase(phase: Phase): void;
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

/** Where a transport listens: on a port, or on the file descriptor of another thread's listening socket. */
export interface ListenTarget {
  readonly port: number;
  readonly descriptor?: number | undefined;
  /** Whether other threads listen on the same socket. */
  readonly isShared: boolean;
}

export interface Listener {
  /** `host:port` */
  readonly address: string;
  /** The socket's file descriptor, or undefined on a platform where sockets have none. */
  readonly descriptor: number | undefined;
  /** Stops accepting connections. */
  stop(): void;
}

/** Starts listening. `flag` is the command-line flag to suggest if the port is in use. @throws SidejoinError */
export async function listen(
  server: Server,
  { host, maxConnections }: ServerOptions,
  { port, descriptor, isShared }: ListenTarget,
  flag: string,
): Promise<Listener> {
  server.maxConnections = maxConnections;
  server.listen(descriptor === undefined ? { host, port } : { fd: descriptor }, BACKLOG);
  await once(server, "listening").catch((cause: NodeJS.ErrnoException) => {
    const reason = cause.code === "EADDRINUSE" ? `it is in use. Pick another with ${flag}` : getMessage(cause);
    throw new SidejoinError(`Cannot listen on port ${port} of ${host}: ${reason}.`, { cause });
  });
  // Running out of file descriptors fails an accept, and must not end the process.
  server.on("error", () => {});
  return {
    address: `${host.includes(":") ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    descriptor: findDescriptor(server),
    stop() {
      // The threads share one descriptor. If each closed it, the second might close a file that has reused its number.
      if (isShared) server.removeAllListeners("connection").on("connection", (socket) => socket.destroy());
      else server.close();
    },
  };
}
