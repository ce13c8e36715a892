import type { Duplex } from "node:stream";
import { interceptData } from "../io/net/private-apis.js";
import { createReplyTooLargeError } from "../io/net/replies.js";

/**
 * Sits between a database's sockets and its driver. Drivers buffer a whole reply, however long, and parse it in the
 * socket's listener, where a thrown error ends the process. With the guard, an oversized reply or a parse error only
 * closes the connection.
 */
export class ReplyGuard {
  /** The reason why the guard closed a connection. The driver may report only that it is closed. */
  failure: Error | undefined;
  #sizeBytes = 0;
  readonly #watched = new WeakSet<Duplex>();

  constructor(private readonly maxBytes: number) {}

  /** Starts guarding a socket. With TLS, this must be the socket that decrypts. */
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

  /** Marks a reply as consumed, and returns the number of bytes received since the previous call. */
  resetCount(): number {
    const sizeBytes = this.#sizeBytes;
    this.#sizeBytes = 0;
    return sizeBytes;
  }
}
