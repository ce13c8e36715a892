// Timeouts and retries, for everything that goes over a network: a table's requests, and an input's download.

import { sleep } from "../clock.js";
import { RequestError, SidejoinError } from "../errors.js";
import type { RuntimeContext } from "../runtime-context.js";
import { formatDuration } from "../units.js";
import { type BackoffPolicy, computeBackoffMs } from "./backoff.js";

export interface RetryPolicy {
  /** In milliseconds, for all attempts together. */
  readonly timeout: number;
  readonly retries: number;
}

/** One attempt at a request. A long attempt calls `onProgress` as it advances, which restarts the timeout. */
export type Attempt<Result> = (signal: AbortSignal, onProgress: () => void) => Promise<Result>;

/** Paces and counts attempts. */
export interface RateLimiter {
  /** Reserves a turn for the next attempt, and returns how long that attempt must wait. */
  reserveDelayMs(): number;
  onAttempt(): void;
  onFailure(): void;
}

const BACKOFF: BackoffPolicy = { firstMs: 50, maxMs: Infinity, jitter: [0.5, 1.5] };

export class Retrier {
  readonly #inFlight = new Set<AbortController>();
  #closedWith: Error | undefined;

  constructor(private readonly runtime: Pick<RuntimeContext, "clock" | "random">) {}

  get isClosed(): boolean {
    return this.#closedWith !== undefined;
  }

  /** Runs a request with retries. The promise settles by the deadline even if the request ignores its signal. */
  async run<Result>(request: Attempt<Result>, policy: RetryPolicy, limiter?: RateLimiter): Promise<Result> {
    const { timeout, retries } = policy;
    const { clock, random } = this.runtime;
    const controller = new AbortController();
    const { signal } = controller;
    let deadlineMs = Infinity;
    let cancel = (): void => {};
    const startTimeout = (): void => {
      cancel();
      if (timeout === Infinity || !this.#inFlight.has(controller)) return;
      deadlineMs = clock.now() + timeout;
      cancel = clock.after(timeout, () => controller.abort(createTimeoutError(timeout)));
    };
    this.#inFlight.add(controller);
    try {
      if (this.isClosed) throw this.#closedWith;
      if (limiter !== undefined) await sleep(clock, limiter.reserveDelayMs(), signal);
      startTimeout();
      for (let retry = 0; ; retry++) {
        try {
          limiter?.onAttempt();
          return await untilAborted(request(signal, startTimeout), signal);
        } catch (error) {
          limiter?.onFailure();
          if (retry === retries || signal.aborted || isPermanent(error)) throw error;
          const backoffMs = computeBackoffMs(BACKOFF, retry, random());
          const retryAfterMs = error instanceof RequestError ? error.retryAfterMs : 0;
          const waitMs = Math.max(backoffMs, retryAfterMs, limiter?.reserveDelayMs() ?? 0);
          // No time is left for a retry, and this error is more useful than a timeout would be.
          if (clock.now() + waitMs >= deadlineMs) throw error;
          await sleep(clock, waitMs, signal);
        }
      }
    } finally {
      cancel();
      this.#inFlight.delete(controller);
    }
  }

  /** Fails the requests in flight, and all later ones. */
  close(reason: Error): void {
    this.#closedWith = reason;
    for (const controller of this.#inFlight) controller.abort(reason);
  }
}

function untilAborted<Result>(work: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason);
    if (signal.aborted) onAbort();
    signal.addEventListener("abort", onAbort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", onAbort));
  });
}

/** Whether a retry is pointless. That includes every problem that sidejoin itself has detected. */
function isPermanent(error: unknown): boolean {
  return error instanceof SidejoinError || (error instanceof RequestError && error.isPermanent);
}

function createTimeoutError(timeoutMs: number): Error {
  return new Error(`no answer within ${formatDuration(timeoutMs)} (requests.timeout)`);
}
