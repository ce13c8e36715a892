// What passes between a run and an operator in another thread.
import type { Spans } from "../../base/bytes.js";
import { detach, reattach } from "../../base/pool.js";
import type { StepCountsDelta } from "../../lookup/step-counters.js";
import type { SerializedErrors } from "../channel.js";

/** A thread makes no more results while this much of them waits for its turn. */
export const MAX_WAITING_BYTES = 2 ** 23;

export interface SerializedBatch {
  readonly id: number;
  readonly buffer: TransferredBuffer;
  readonly count: number;
  readonly spans: Spans;
  readonly origins: Uint32Array;
  readonly faults: SerializedErrors;
  readonly maxDepth: number;
  readonly timestamps: Float64Array | undefined;
}

export interface SerializedResults {
  /** That of the batch that it stems from. */
  readonly id: number;
  readonly buffer: TransferredBuffer;
  readonly spans: Spans;
  readonly origins: Uint32Array;
  readonly indexes: Uint32Array;
  readonly failures: SerializedErrors;
  /** By step, what has been counted since the last parcel. */
  readonly counted: readonly StepCountsDelta[];
}

export interface OperatorMethods {
  push(batch: SerializedBatch): void;
  /** So many more bytes of results have had their turn. */
  taken(sizeBytes: number): void;
}

export interface RunMethods {
  finished(inFlight: SerializedResults): void;
}

export interface TransferredBuffer {
  readonly memory: ArrayBuffer;
  readonly length: number;
  /** Earlier ones, on their way back. */
  readonly empties: ArrayBuffer[];
}

/** One end of a traffic in bytes. Buffers are moved and not copied, and each returns to the pool that it came from. */
export class BufferTransfer {
  readonly #empties: ArrayBuffer[] = [];

  /** It takes a borrowed buffer, and gives the cargo and what its message must move. */
  load(bytes: Buffer): [TransferredBuffer, ArrayBuffer[]] {
    const memory = detach(bytes) ?? (new Uint8Array(bytes).buffer as ArrayBuffer);
    const empties = this.#empties.splice(0);
    return [{ memory, length: bytes.length, empties }, [memory, ...empties]];
  }

  unload({ memory, length, empties }: TransferredBuffer): Buffer {
    for (const empty of empties) reattach(empty);
    return Buffer.from(memory, 0, length);
  }

  /** Takes what `unload` gave, after which it must not be used. */
  sendBack({ buffer }: Buffer): void {
    if (this.#empties.length < MAX_EMPTIES) this.#empties.push(buffer as ArrayBuffer);
  }
}

/** An `explode` makes many parcels of one batch, and so sends more than it gets. */
const MAX_EMPTIES = 32;
