// Every use of a private API of Node or of a driver. Each use has a test in test/io/private-apis.test.ts, which fails
// if an upgrade changes the API.

import type { ServerResponse } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import type { Server, Socket } from "node:net";
import type { Duplex } from "node:stream";
import { getMessage } from "../../base/errors.js";

/** Returns a server's file descriptor, which Node can listen on but does not expose. Windows has none. */
export function findDescriptor(server: Server): number | undefined {
  const { fd } = (server as Server & { _handle: { fd: number } })._handle;
  return fd >= 0 ? fd : undefined;
}

/** Returns whether a response has begun on a connection, in which case no other may be written to it. */
export function hasBegunResponse(socket: Socket): boolean {
  return (socket as Socket & { _httpMessage?: ServerResponse | null })._httpMessage?.headersSent === true;
}

/** Closes a response that is queued behind a pipelined request when its connection closes. Node never does. */
export function closeWithSocket(response: ServerResponse, socket: Socket): void {
  if (response.socket !== null) return;
  const onClose = (): unknown => response.destroy().emit("close");
  socket.setMaxListeners(0).once("close", onClose);
  response.once("socket", () => socket.off("close", onClose));
}

/** Has Node check the certificate against `host`, not "localhost". mysql2 passes no host to TLS for an IP address. */
export function setTlsHost(socket: Socket, host: string): void {
  Object.assign(socket, { _host: host });
}

/** Returns the socket that a connection of ioredis, mysql2 or pg reads. With TLS, that is the socket that decrypts. */
export function findDriverSocket(connection: object): Duplex {
  return (connection as { readonly stream: Duplex }).stream;
}

/** Calls `around` for each chunk, and `deliver` calls the socket's listeners. Only so can their errors be caught. */
export function interceptData(socket: Duplex, around: (chunk: Buffer, deliver: () => boolean) => boolean): void {
  const emit = socket.emit.bind(socket) as (name: string | symbol, ...given: unknown[]) => boolean;
  socket.emit = (name: string | symbol, ...given: unknown[]): boolean =>
    name === "data" ? around(given[0] as Buffer, () => emit(name, ...given)) : emit(name, ...given);
}

/** Returns the HTTP/2 stream of the call that grpc-js gives to a server's first interceptor. */
export function findGrpcStream(call: object): ServerHttp2Stream {
  return (call as { readonly stream: ServerHttp2Stream }).stream;
}

const OPENTELEMETRY = Symbol.for("opentelemetry.js.api.1");

/** Returns whether an OpenTelemetry SDK is registered for traces, without the 20 ms that loading the API takes. */
export function hasTracerProvider(): boolean {
  return (globalThis as { [OPENTELEMETRY]?: { trace?: unknown } })[OPENTELEMETRY]?.trace !== undefined;
}

/** Returns whether the error reply had no body, in which case the AWS SDK makes up a message. */
export function isEmptyAwsError(error: unknown): boolean {
  return getMessage(error) === "UnknownError";
}
