// Every use of what Node or a driver does not promise. Each has a test in test/io/private-apis.test.ts, which fails if
// an upgrade changes it.

import type { ServerResponse } from "node:http";
import type { Server, Socket } from "node:net";
import type { Duplex } from "node:stream";
import { getMessage } from "../../base/errors.js";

/** Node can listen on a descriptor, but has no public way to tell a server's. On Windows there is none. */
export function findDescriptor(server: Server): number | undefined {
  const { fd } = (server as Server & { _handle: { fd: number } })._handle;
  return fd >= 0 ? fd : undefined;
}

/** Whether a response has begun on a connection, so that another must not be written into it. */
export function hasBegunResponse(socket: Socket): boolean {
  return (socket as Socket & { _httpMessage?: ServerResponse | null })._httpMessage?.headersSent === true;
}

/** Node never tells a response that waits behind a pipelined request that its connection has closed. This does. */
export function closeWithSocket(response: ServerResponse, socket: Socket): void {
  if (response.socket !== null) return;
  const onClose = (): unknown => response.destroy().emit("close");
  socket.setMaxListeners(0).once("close", onClose);
  response.once("socket", () => socket.off("close", onClose));
}

/** mysql2 names no host to TLS if the host is an IP address. Node then checks the certificate for this one, and not "localhost". */
export function setTlsHost(socket: Socket, host: string): void {
  Object.assign(socket, { _host: host });
}

/** Returns the socket that a connection of ioredis, mysql2 or pg reads. With TLS, that is the socket that decrypts. */
export function findDriverSocket(connection: object): Duplex {
  return (connection as { readonly stream: Duplex }).stream;
}

/** Calls `around` for each chunk in place of the socket's listeners, which `deliver` then calls. A listener could not catch their throws. */
export function interceptData(socket: Duplex, around: (chunk: Buffer, deliver: () => boolean) => boolean): void {
  const emit = socket.emit.bind(socket) as (name: string | symbol, ...given: unknown[]) => boolean;
  socket.emit = (name: string | symbol, ...given: unknown[]): boolean =>
    name === "data" ? around(given[0] as Buffer, () => emit(name, ...given)) : emit(name, ...given);
}

/** The AWS SDK makes up a message for an error reply that has no body. */
export function isEmptyAwsError(error: unknown): boolean {
  return getMessage(error) === "UnknownError";
}
