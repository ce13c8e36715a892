// The listening sockets: TCP ports and Unix sockets.

import { once } from "node:events";
import { lstat, rm } from "node:fs/promises";
import { type AddressInfo, connect, type Server } from "node:net";
import { ConfigError, getMessage, SidejoinError } from "../base/errors.js";
import type { ServerOptions } from "../config/server-options.js";
import { DEFAULT_GRPC_PORT } from "../config/server-options.js";
import type { ResolvePath } from "../io/net/endpoint.js";
import { findDescriptor } from "../io/net/private-apis.js";

const BACKLOG = 4096;
/** The longest path that every system accepts. Node would cut a longer one short without a word. */
const MAX_SOCKET_PATH_BYTES = 103;

/** Where to listen: on a port, or else on the Unix socket at `path`. */
export interface ListenTarget {
  readonly protocol: "http" | "grpc";
  readonly port?: number;
  readonly path?: string;
  /** Whether the server starts even if it cannot listen here. */
  readonly isOptional?: boolean;
  /** The file descriptor of the listening socket, if another thread has opened that. */
  readonly descriptor?: number | undefined;
  /** Whether other threads listen on the same socket. */
  readonly isShared?: boolean;
}

export type BoundSocket = ListenTarget & Pick<Listener, "address" | "descriptor">;

export interface Listener {
  /** `host:port`, or `unix:PATH`. */
  readonly address: string;
  /** The socket's file descriptor, or undefined on a platform where sockets have none. */
  readonly descriptor: number | undefined;
  /**
   * Closes the listening socket, and resolves once its connections have closed. Threads share one descriptor, so all
   * must do this at once. A late one could close a file that has reused the descriptor's number.
   */
  close(): Promise<void>;
  /** Stops accepting connections, whatever the other threads do. */
  stop(): void;
}

/** A Unix socket takes the place of the default ports, since whoever asks for one may want no port at all. */
export function listListenTargets(
  { port, grpcPort, socket, grpcSocket }: ServerOptions,
  locate: ResolvePath,
): ListenTarget[] {
  const targets: ListenTarget[] = [];
  if (port !== undefined) targets.push({ protocol: "http", port });
  if (socket !== undefined) targets.push({ protocol: "http", path: locate(socket) });
  if (typeof grpcPort === "number") targets.push({ protocol: "grpc", port: grpcPort });
  if (grpcSocket !== undefined) targets.push({ protocol: "grpc", path: locate(grpcSocket) });
  // A user who never configured gRPC should not have to change its port to start a second server.
  if ((grpcPort ?? grpcSocket ?? socket) === undefined)
    targets.push({ protocol: "grpc", port: DEFAULT_GRPC_PORT, isOptional: true });
  return targets;
}

/** Starts listening. `flag` is the command-line flag to suggest if the port is in use. @throws SidejoinError */
export async function listen(
  server: Server,
  { host, maxConnections }: Pick<ServerOptions, "host" | "maxConnections">,
  { port, path, descriptor, isShared }: Omit<ListenTarget, "protocol">,
  flag: string,
): Promise<Listener> {
  server.maxConnections = maxConnections;
  if (path !== undefined && descriptor === undefined) await prepareSocketPath(path);
  const where = path === undefined ? { host, port } : { path };
  server.listen(descriptor === undefined ? where : { fd: descriptor }, BACKLOG);
  await once(server, "listening").catch((cause: NodeJS.ErrnoException) => {
    const inUse = path === undefined ? `it is in use. Pick another with ${flag}` : "it is in use";
    const reason = cause.code === "EADDRINUSE" ? inUse : getMessage(cause);
    throw new SidejoinError(`Cannot listen on ${path ?? `port ${port} of ${host}`}: ${reason}.`, { cause });
  });
  // Running out of file descriptors fails an accept, and must not end the process.
  server.on("error", () => {});
  const formatPort = (): string =>
    `${host.includes(":") ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
  return {
    address: path === undefined ? formatPort() : `unix:${path}`,
    descriptor: findDescriptor(server),
    close: () => new Promise((resolve) => void server.close(() => resolve())),
    stop() {
      if (isShared) server.removeAllListeners("connection").on("connection", (socket) => socket.destroy());
      else server.close();
    },
  };
}

/** Removes the socket file of a process that was killed. Any other file, and a socket that is in use, are left alone. */
async function prepareSocketPath(path: string): Promise<void> {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES)
    throw new ConfigError(
      `Cannot listen on ${path}: a socket's path may have ${MAX_SOCKET_PATH_BYTES} bytes. Shorten it.`,
    );
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return;
  const socket = connect(path);
  const failure = await once(socket, "connect").catch((error: NodeJS.ErrnoException) => error.code);
  socket.destroy();
  if (failure === "ECONNREFUSED") await rm(path, { force: true });
}
