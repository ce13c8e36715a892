import type { Clock } from "../base/clock.js";
import type { Caller } from "./enrich-request.js";

/** A reply that is owed, from its request's start until its last byte has left or its client has. */
export interface PendingResponse extends Caller {
  /** Says that the reply is ready, and takes this much until it is read. */
  setSize(sizeBytes: number): void;
  settle(): void;
}

/** Past this much in unread replies, the clients that have kept theirs waiting longest are cut off. */
const MAX_UNREAD_BYTES = 2 ** 28;
/** A reply this young is taken to be on its way. */
const GRACE_MS = 1000;
/** A socket's own buffer takes one this small. */
const SMALL_BYTES = 2 ** 16;

/** What a drain waits for. It also bounds unread replies, and at the cost of nobody but those who do not read. */
export class PendingResponses {
  #count = 0;
  #unreadBytes = 0;
  /** Oldest first. */
  readonly #unread = new Map<
    PendingResponse,
    { readonly sizeBytes: number; readonly sinceMs: number; readonly cut: () => void }
  >();
  #onIdle = (): void => {};

  constructor(private readonly clock: Pick<Clock, "now">) {}

  /** `cut` closes the client's connection. */
  open(cut: () => void): PendingResponse {
    this.#count++;
    const pending = {
      isGone: false,
      setSize: (sizeBytes: number): void => {
        if (pending.isGone || sizeBytes <= SMALL_BYTES) return;
        this.#unread.set(pending, { sizeBytes, sinceMs: this.clock.now(), cut });
        this.#unreadBytes += sizeBytes;
        this.#makeRoom();
      },
      settle: (): void => {
        if (pending.isGone) return;
        pending.isGone = true;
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

  #makeRoom(): void {
    for (const [pending, { sinceMs, cut }] of this.#unread) {
      if (this.#unreadBytes <= MAX_UNREAD_BYTES || this.clock.now() - sinceMs < GRACE_MS) return;
      pending.settle();
      cut();
    }
  }
}
