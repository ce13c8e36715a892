import type { Duplex } from "node:stream";
import { interceptData } from "../io/net/private-apis.js";
import { createReplyTooLargeError } from "../io/net/replies.js";

/**
 * Stands between a database's sockets and its driver. Drivers hold a whole reply, however long, and parse it in the
 * socket's listener, where a throw ends the process. Here either only ends the connection.
 */
export class ReplyGuard {
  /** Why it has ended a connection. A driver may say only that it is closed. */
  failure: Error | undefined;
  #sizeBytes = 0;
  readonly #watched = new WeakSet<Duplex>();

  constructor(private readonly maxBytes: number) {}

  /** With TLS, it must be given the socket that decrypts. */
  watch(socket: Duplex): void {
    if (this.#watched.has(socket)) return;
    this.#watched.add(socket);
    interceptData(socket, (chunk, deliver) => {
      try {
        this.#sizeBytes += chunk.length;
        if (this.#sizeBytes > this.maxBytes) throw createReplyTooLargeError(this.maxBytes);
        return deliver();
      } catch (error) {
        this.failure ??= error as Error;
        socket.destroy(this.failure);
        return false;
      }
    });
  }

  /** Says that a reply has been taken, and gives what has come since the one before. */
  renew(): number {
    const sizeBytes = this.#sizeBytes;
    this.#sizeBytes = 0;
    return sizeBytes;
  }
}
