import type { Caller } from "../base/caller.js";
import type { Clock } from "../base/clock.js";

/** The client of a request. */
export interface RequestCaller extends Caller {
  /** The value of `Sidejoin-Timeout`. */
  readonly timeoutMs?: number | undefined;
}

/** A response is pending from the start of its request until its last byte is sent or its client disconnects. */
export interface PendingResponse extends RequestCaller {
  /** Reports that the response is ready, and uses this many bytes until the client reads it. */
  setSize(sizeBytes: number): void;
  /** Unless the request `wasAnswered`, its caller has gone. */
  settle(wasAnswered: boolean): void;
}

/** When unread responses pass this size, the clients with the oldest ones are disconnected. */
const MAX_UNREAD_BYTES = 2 ** 28;
/** A response that has been ready for less than this is assumed to be in transit, and its client is spared. */
const GRACE_MS = 1000;
/** A response up to this size fits in the socket's own buffer, and is not counted. */
const SMALL_BYTES = 2 ** 16;

/** Tracks the responses that a drain waits for. Disconnects slow readers when buffered responses pass the limit. */
export class PendingResponses {
  #count = 0;
  #unreadBytes = 0;
  /** The large responses that are ready but unread, oldest first. */
  readonly #unread = new Map<PendingResponse, { sizeBytes: number; sinceMs: number; disconnect: () => void }>();
  #onIdle = (): void => {};

  constructor(private readonly clock: Pick<Clock, "now">) {}

  /** Starts tracking a response. `disconnect` must close the client's connection. */
  open(disconnect: () => void, { timeoutMs, trace }: Pick<RequestCaller, "timeoutMs" | "trace"> = {}): PendingResponse {
    this.#count++;
    let isSettled = false;
    const listeners = new Set<() => void>();
    const pending = {
      isGone: false,
      timeoutMs,
      trace,
      onGone: (listener: () => void): (() => void) => {
        listeners.add(listener);
        return () => listeners.delete(listener);
      },
      setSize: (sizeBytes: number): void => {
        if (isSettled || sizeBytes <= SMALL_BYTES) return;
        this.#unread.set(pending, { sizeBytes, sinceMs: this.clock.now(), disconnect });
        this.#unreadBytes += sizeBytes;
        this.#disconnectSlowReaders();
      },
      settle: (wasAnswered: boolean): void => {
        if (isSettled) return;
        isSettled = true;
        pending.isGone = !wasAnswered;
        if (pending.isGone) for (const listener of listeners) listener();
        this.#unreadBytes -= this.#unread.get(pending)?.sizeBytes ?? 0;
        this.#unread.delete(pending);
        if (--this.#count === 0) this.#onIdle();
      },
    };
    return pending;
  }

  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#onIdle = resolve;
      if (this.#count === 0) resolve();
    });
  }

  #disconnectSlowReaders(): void {
    for (const [pending, { sinceMs, disconnect }] of this.#unread) {
      if (this.#unreadBytes <= MAX_UNREAD_BYTES || this.clock.now() - sinceMs < GRACE_MS) return;
      pending.settle(true);
      disconnect();
    }
  }
}
