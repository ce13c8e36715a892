// Timeouts and retries, for all that goes over a network: a table's requests, and an input's download.

import { sleep } from "../clock.js";
import { RequestError, SidejoinError } from "../errors.js";
import type { RuntimeContext } from "../runtime-context.js";
import { formatDuration } from "../units.js";
import type { BackoffPolicy } from "./backoff.js";
import { computeBackoffMs } from "./backoff.js";

export interface RetryPolicy {
  /** In milliseconds, for all tries together. */
  readonly timeout: number;
  readonly retries: number;
}

/** One try. A long one calls `onProgress` as it gets on, which starts its timeout anew. */
export type Attempt<Result> = (signal: AbortSignal, onProgress: () => void) => Promise<Result>;

/** Paces and counts tries. */
export interface RateLimiter {
  /** How long the next try must wait. */
  reserveDelayMs(): number;
  onAttempt(): void;
  onFailure(): void;
}

const BACKOFF: BackoffPolicy = { firstMs: 50, maxMs: Infinity, jitter: [0.5, 1.5] };

export class Retrier {
  readonly #underWay = new Set<AbortController>();
  #closedWith: Error | undefined;

  constructor(private readonly runtime: Pick<RuntimeContext, "clock" | "random">) {}

  get isClosed(): boolean {
    return this.#closedWith !== undefined;
  }

  /** Settles by the deadline even if the request ignores its signal. */
  async run<Result>(
    request: Attempt<Result>,
    { timeout, retries }: RetryPolicy,
    limiter?: RateLimiter,
  ): Promise<Result> {
    const { clock, random } = this.runtime;
    const controller = new AbortController();
    const { signal } = controller;
    let deadlineMs = Infinity;
    let cancel = (): void => {};
    const startTimeout = (): void => {
      cancel();
      if (timeout === Infinity || !this.#underWay.has(controller)) return;
      deadlineMs = clock.now() + timeout;
      cancel = clock.after(timeout, () => controller.abort(lateError(timeout)));
    };
    this.#underWay.add(controller);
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
          if (retry === retries || signal.aborted || isLasting(error)) throw error;
          const backoffMs = computeBackoffMs(BACKOFF, retry, random());
          const askedMs = error instanceof RequestError ? error.retryAfterMs : 0;
          const waitMs = Math.max(backoffMs, askedMs, limiter?.reserveDelayMs() ?? 0);
          // This error says more than the timeout would.
          if (clock.now() + waitMs >= deadlineMs) throw error;
          await sleep(clock, waitMs, signal);
        }
      }
    } finally {
      cancel();
      this.#underWay.delete(controller);
    }
  }

  /** Fails what is under way, and all that comes after. */
  close(reason: Error): void {
    this.#closedWith = reason;
    for (const controller of this.#underWay) controller.abort(reason);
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

/** What sidejoin itself finds wrong will be as wrong the next time. */
function isLasting(error: unknown): boolean {
  return error instanceof SidejoinError || (error instanceof RequestError && error.isLasting);
}

function lateError(timeoutMs: number): Error {
  return new Error(`no answer within ${formatDuration(timeoutMs)} (requests.timeout)`);
}
