// How a table asks its source. This is the whole policy for requests, whatever the source: sources never retry or wait.

import pLimit, { type LimitFunction } from "p-limit";
import { ConfigError, getMessage, prefixTableName, RequestError, SidejoinError, SourceError } from "../base/errors.js";
import { type Attempt, type RateLimiter, Retrier, type RetryPolicy } from "../base/retry/retrier.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import { asSentence } from "../base/wording.js";
import type { Source } from "../model/source.js";
import { createLastFailure, type LastFailure, type TableStats } from "../model/table.js";
import { CircuitBreaker } from "./breaker.js";

export interface RequestPolicy extends RetryPolicy {
  readonly concurrency: number;
  readonly batchSize: number;
  readonly perSecond?: number | undefined;
}

/** The events whose request is the breaker's trial wait only this long, or a source that hangs would stall the events for most of an outage. */
const HALF_OPEN_WAIT_MS = 500;

export class RequestExecutor {
  readonly #limit: LimitFunction;
  readonly #breaker: CircuitBreaker;
  readonly #retrier: Retrier;
  readonly #counts = { requests: 0, failedRequests: 0 };
  readonly #limiter: RateLimiter = {
    reserveDelayMs: () => this.#reserveDelayMs(),
    onAttempt: () => this.#counts.requests++,
    onFailure: () => this.#counts.failedRequests++,
  };
  #lastError: SourceError | undefined;
  /** Of any kind of request. */
  #lastFailure: LastFailure = {};
  #nextTurnMs = -Infinity;
  /** The first trial after a quiet time. Other requests wait for it, or they would fail for an outage that is long over. */
  #firstRequestAfterIdle: Promise<void> | undefined;

  constructor(
    private readonly table: string,
    private readonly source: Pick<Source, "description" | "isSelfNaming">,
    private readonly policy: RequestPolicy,
    private readonly runtime: Pick<RuntimeContext, "clock" | "random" | "warn" | "onRequest">,
  ) {
    this.#limit = pLimit(policy.concurrency);
    this.#retrier = new Retrier(runtime);
    this.#breaker = new CircuitBreaker(runtime.clock);
  }

  /** Runs a task once the work at hand is done and a slot is free. The queue is bounded by the pipelines' capacity. */
  schedule(task: () => Promise<void>): void {
    this.runtime.clock.soon(() => void this.#limit(task));
  }

  /** Settles by the deadline even if the request ignores its signal. @throws SourceError */
  async send<Result>(request: Attempt<Result>): Promise<Result> {
    const breaker = this.#breaker;
    if (breaker.isOpen && this.#firstRequestAfterIdle !== undefined) await this.#firstRequestAfterIdle;
    if (!breaker.isOpen) return this.#report(this.#sendWithin(request, this.policy.retries, this.#limiter));
    const { isOutdated } = breaker;
    if (!breaker.admitHalfOpenRequest()) throw this.#lastError;
    const trial = this.#sendHalfOpen(request);
    const forget = (): void => {
      this.#firstRequestAfterIdle = undefined;
    };
    if (isOutdated) this.#firstRequestAfterIdle = trial.then(forget, forget);
    return trial;
  }

  /** As `send`, for what is done once and asks for no rows. It is neither counted nor paced. */
  async setUp<Result>(request: Attempt<Result>): Promise<Result> {
    return this.#sendWithin(request, this.policy.retries);
  }

  stats(): Pick<TableStats, "requests" | "failedRequests" | "breaker" | "lastError" | "lastErrorAt"> {
    return { ...this.#counts, breaker: this.#breaker.isOpen ? "open" : "closed", ...this.#lastFailure };
  }

  close(): void {
    this.#retrier.close(new Error("the table is closed"));
  }

  #sendHalfOpen<Result>(request: Attempt<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const cancel = this.runtime.clock.after(HALF_OPEN_WAIT_MS, () => reject(this.#lastError));
      this.#report(this.#sendWithin(request, 0, this.#limiter))
        .finally(() => this.#breaker.endHalfOpenRequest())
        .then(resolve, reject)
        .finally(cancel);
    });
  }

  async #report<Result>(sent: Promise<Result>): Promise<Result> {
    const breaker = this.#breaker;
    const { clock, onRequest } = this.runtime;
    const beganMs = clock.now();
    try {
      const result = await sent;
      if (breaker.isOpen) this.runtime.warn(prefixTableName(this.table, `${this.source.description} answers again.`));
      breaker.onSuccess();
      return result;
    } catch (error) {
      const wasOpen = breaker.isOpen;
      this.#lastError = error as SourceError;
      breaker.onFailure();
      if (breaker.isOpen && !wasOpen && !this.#retrier.isClosed) {
        this.runtime.warn(`${asSentence(getMessage(error))} Until it answers, it is asked once a second.`);
      }
      throw error;
    } finally {
      onRequest?.(this.table, clock.now() - beganMs);
    }
  }

  async #sendWithin<Result>(request: Attempt<Result>, retries: number, limiter?: RateLimiter): Promise<Result> {
    try {
      return await this.#retrier.run(request, { timeout: this.policy.timeout, retries }, limiter);
    } catch (cause) {
      const error = toSourceError(this.table, this.source, cause);
      this.#lastFailure = createLastFailure(error.message, this.runtime.clock.wallTime());
      throw error;
    }
  }

  /** How long the next try must wait to keep within `perSecond`. Tries are spaced evenly, and so never burst. */
  #reserveDelayMs(): number {
    const nowMs = this.runtime.clock.now();
    const turnMs = Math.max(nowMs, this.#nextTurnMs);
    this.#nextTurnMs = turnMs + 1000 / (this.policy.perSecond ?? Infinity);
    return turnMs - nowMs;
  }
}

/** What a source has thrown, as the user is to hear of it. */
export function toSourceError(
  table: string,
  { description, isSelfNaming }: Pick<Source, "description" | "isSelfNaming">,
  cause: unknown,
): SourceError {
  const isNamed = isSelfNaming && (cause instanceof SidejoinError || cause instanceof RequestError);
  const lead = isNamed ? "" : `${description}${cause instanceof ConfigError ? "" : " failed"}: `;
  return new SourceError(table, cause, lead + getMessage(cause));
}
