// Assembles a call's messages within the server's bounds. grpc-js would buffer and decompress them unseen, so it is
// given only messages that are whole and plain.

import { unzipSync } from "node:zlib";
import { formatSize } from "../../base/units.js";
import type { AdmissionShare } from "../admission.js";
import { ApiError } from "../api-error.js";

/** A message starts with a byte that says whether it is compressed, and its length in 4 big-endian bytes. */
const PREFIX_BYTES = 5;

export interface AssemblerDeps {
  readonly share: AdmissionShare;
  readonly maxBytes: number;
  /** Called with each message and its prefix, in pieces. */
  readonly onMessage: (pieces: readonly Buffer[]) => void;
}

export class MessageAssembler {
  #pieces: Buffer[] = [];
  /** The bytes of the unfinished message, which are reserved from `server.maxWaitingBytes`. */
  heldBytes = 0;
  /** The size of the unfinished message with its prefix, once that has arrived. */
  #wholeBytes: number | undefined;

  constructor(private readonly deps: AssemblerDeps) {}

  /** Takes the next bytes of the call's stream. @throws ApiError */
  write(data: Buffer): void {
    for (let rest = data; rest.length > 0; ) {
      if (this.#wholeBytes === undefined && this.heldBytes + rest.length >= PREFIX_BYTES) this.#readPrefix(rest);
      const neededBytes = (this.#wholeBytes ?? Infinity) - this.heldBytes;
      if (rest.length < neededBytes) return void this.#hold(rest);
      const pieces = [...this.#pieces, rest.subarray(0, neededBytes)];
      this.release();
      this.deps.onMessage(pieces[0]![0] === 0 ? pieces : this.#decompress(pieces));
      rest = rest.subarray(neededBytes);
    }
  }

  release(): void {
    this.deps.share.release(this.heldBytes);
    [this.#pieces, this.heldBytes, this.#wholeBytes] = [[], 0, undefined];
  }

  #readPrefix(next: Buffer): void {
    const sizeBytes = Buffer.concat([...this.#pieces, next], PREFIX_BYTES).readUInt32BE(1);
    if (sizeBytes > this.deps.maxBytes) throw this.#createTooLargeError();
    this.#wholeBytes = PREFIX_BYTES + sizeBytes;
  }

  #hold(piece: Buffer): void {
    const apiError = this.deps.share.reserve(piece.length, this.heldBytes);
    if (apiError !== undefined) throw apiError;
    // The piece is copied, since it is a view of all that the connection has read at once.
    this.#pieces.push(Buffer.from(piece));
    this.heldBytes += piece.length;
  }

  /** This is synchronous, so that only one message is ever held that admission control has not seen. */
  #decompress(pieces: readonly Buffer[]): Buffer[] {
    try {
      const plain = unzipSync(Buffer.concat(pieces).subarray(PREFIX_BYTES), { maxOutputLength: this.deps.maxBytes });
      const prefix = Buffer.alloc(PREFIX_BYTES);
      prefix.writeUInt32BE(plain.length, 1);
      return [prefix, plain];
    } catch (error) {
      if (error instanceof RangeError) throw this.#createTooLargeError();
      throw new ApiError("bad-request", "The message is damaged, or compressed with neither gzip nor deflate.");
    }
  }

  #createTooLargeError(): ApiError {
    const problem = `The message is larger than ${formatSize(this.deps.maxBytes)} (server.maxBodyBytes)`;
    return new ApiError("too-large", `${problem}. Send less at once.`);
  }
}
