// What the HTTP server and the gRPC server have in common.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import type { AddressInfo, Server } from "node:net";
import { createSecureContext } from "node:tls";
import { ConfigError, getMessage, SidejoinError } from "../base/errors.js";
import type { ServerOptions } from "../config/server-options.js";
import type { ResolvePath } from "../io/net/endpoint.js";
import { findDescriptor } from "../io/net/private-apis.js";
import type { ApiError } from "./api-error.js";
import type { Phase } from "./service.js";

const BACKLOG = 4096;

export interface Transport extends Omit<Listener, "stop"> {
  onPhase(phase: Phase): void;
  /** Ends its connections in good order. No reply is owed by then. */
  close(): Promise<void>;
  /** Ends the streams that are under way, and tells their clients why. */
  interrupt(apiError: ApiError): void;
  /** Cuts every connection. */
  destroy(): void;
}

/** A certificate chain and its key, as PEM. */
export interface Certificate {
  readonly cert: Buffer;
  readonly key: Buffer;
}

/** @throws ConfigError if they cannot be read, or do not belong together. */
export function loadCertificate({ tls }: ServerOptions, locate: ResolvePath): Certificate | undefined {
  try {
    const certificate = tls && { cert: readFileSync(locate(tls.cert)), key: readFileSync(locate(tls.key)) };
    if (certificate !== undefined) createSecureContext(certificate);
    return certificate;
  } catch (error) {
    throw new ConfigError(`server.tls needs a certificate and its key, as PEM files: ${getMessage(error)}`);
  }
}

/** Where a door listens: on a port, or on the descriptor of a socket that another thread listens on. */
export interface ListenTarget {
  readonly port: number;
  readonly descriptor?: number | undefined;
  /** Whether other threads listen there too. */
  readonly isShared: boolean;
}

export interface Listener {
  /** `host:port` */
  readonly address: string;
  /** Undefined where the system has none for a socket. */
  readonly descriptor: number | undefined;
  /** Takes no more connections. */
  stop(): void;
}

/** `flag` is the one that picks another port. @throws SidejoinError */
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
      // The threads have one descriptor. Were each to close it, the second could close a file that has got its number.
      if (isShared) server.removeAllListeners("connection").on("connection", (socket) => socket.destroy());
      else server.close();
    },
  };
}
