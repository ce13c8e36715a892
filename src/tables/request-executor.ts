// Sends a table's requests with their limits, timeout, retries and circuit breaker. Sources never retry or wait.
//
// In an outage a lookup gets, in this order: retries (here), the next tier (`withOnMiss`), a stale row (`CachedRows`), the
// fallback table (`withFallback`), a wait if it reads Kafka (`withOutageRetry`), and last its step's `onError`.

import pLimit, { type LimitFunction } from "p-limit";
import { ConfigError, getMessage, prefixTableName, RequestError, SidejoinError, SourceError } from "../base/errors.js";
import { type Attempt, type RateLimiter, Retrier, type RetryPolicy } from "../base/retry/retrier.js";
import type { RuntimeContext, SourceRequest } from "../base/runtime-context.js";
import { asSentence } from "../base/wording.js";
import type { Source } from "../model/source.js";
import { createLastFailure, type LastFailure, type TableStats } from "../model/table.js";
import { CircuitBreaker } from "./breaker.js";
import { OutageWatch } from "./outage-watch.js";

type SourceName = Pick<Source, "description" | "isSelfNaming">;

type RequestSubject = Pick<SourceRequest, "keyCount" | "traces">;

export interface RequestPolicy extends RetryPolicy {
  readonly concurrency: number;
  readonly batchSize: number;
  readonly perSecond?: number | undefined;
}

/** Events wait only this long for a half-open request, or a hung source would stall them for most of an outage. */
const HALF_OPEN_WAIT_MS = 500;

export class RequestExecutor {
  readonly #limit: LimitFunction;
  readonly #breaker: CircuitBreaker;
  readonly #retrier: Retrier;
  readonly #outages: OutageWatch;
  readonly #counts = { requests: 0, failedRequests: 0 };
  readonly #limiter: RateLimiter = {
    reserveDelayMs: () => this.#reserveDelayMs(),
    onAttempt: () => this.#counts.requests++,
    onFailure: () => this.#counts.failedRequests++,
  };
  #lastError: SourceError | undefined;
  /** The latest failure of any request, including those of `sendUnmetered`. */
  #lastFailure: LastFailure = {};
  #nextAttemptAtMs = -Infinity;
  /** The first half-open request after an idle period. Others await it, or they could fail for a past outage. */
  #firstRequestAfterIdle: Promise<void> | undefined;

  constructor(
    private readonly table: string,
    private readonly source: SourceName,
    private readonly policy: RequestPolicy,
    private readonly runtime: Pick<RuntimeContext, "clock" | "random" | "warn" | "outageWatch" | "observeRequest">,
  ) {
    this.#limit = pLimit(policy.concurrency);
    this.#retrier = new Retrier(runtime);
    this.#breaker = new CircuitBreaker(runtime.clock);
    this.#outages = new OutageWatch(prefixTableName(table, source.description), runtime);
  }

  /** Whether the latest lookup request, or the connect before any, has failed. */
  get isFailing(): boolean {
    return this.#outages.isFailing;
  }

  /** Runs a task on a later tick, within the concurrency limit. The pipelines' capacity bounds the queue. */
  schedule(task: () => Promise<void>): void {
    this.runtime.clock.soon(() => void this.#limit(task));
  }

  /** Sends a request, and settles by the deadline even if the request ignores its signal. @throws SourceError */
  async send<Result>(request: Attempt<Result>, subject: RequestSubject = { keyCount: 0, traces: [] }): Promise<Result> {
    const breaker = this.#breaker;
    if (breaker.isOpen && this.#firstRequestAfterIdle !== undefined) await this.#firstRequestAfterIdle;
    if (!breaker.isOpen) return this.#sendMetered(request, this.policy.retries, subject);
    const { isLastFailureOld } = breaker;
    if (!breaker.admitHalfOpenRequest()) throw this.#lastError;
    const halfOpenRequest = this.#sendHalfOpen(request, subject);
    const clearFirstRequest = (): void => {
      this.#firstRequestAfterIdle = undefined;
    };
    if (isLastFailureOld) this.#firstRequestAfterIdle = halfOpenRequest.then(clearFirstRequest, clearFirstRequest);
    return halfOpenRequest;
  }

  /** Connects a lookup source. A failure begins an outage. @throws SourceError */
  async connect(request: Attempt<unknown>): Promise<void> {
    await this.sendUnmetered(request).catch((error: SourceError) => {
      this.#outages.onFailure(error, () => this.#probe(request));
      throw error;
    });
  }

  /** Sends a one-off request, such as a preload. It bypasses the breaker, counters and rate limit. */
  async sendUnmetered<Result>(request: Attempt<Result>): Promise<Result> {
    return this.#sendWithRetries(request, this.policy.retries);
  }

  stats(): Pick<TableStats, "requests" | "failedRequests" | "breaker" | "lastError" | "lastErrorAt"> {
    return { ...this.#counts, breaker: this.#breaker.isOpen ? "open" : "closed", ...this.#lastFailure };
  }

  close(): void {
    this.#outages.close();
    this.#retrier.close(new Error("the table is closed"));
  }

  #sendHalfOpen<Result>(request: Attempt<Result>, subject: RequestSubject): Promise<Result> {
    return new Promise((resolve, reject) => {
      const cancel = this.runtime.clock.after(HALF_OPEN_WAIT_MS, () => reject(this.#lastError));
      this.#sendMetered(request, 0, subject)
        .finally(() => this.#breaker.endHalfOpenRequest())
        .then(resolve, reject)
        .finally(cancel);
    });
  }

  async #sendMetered<Result>(request: Attempt<Result>, retries: number, subject: RequestSubject): Promise<Result> {
    const breaker = this.#breaker;
    const { observeRequest = (_, send) => send(), warn } = this.runtime;
    const send = (): Promise<Result> => this.#sendWithRetries(request, retries, this.#limiter);
    try {
      const result = await observeRequest({ table: this.table, source: this.source.description, ...subject }, send);
      this.#onSuccess();
      return result;
    } catch (error) {
      const wasOpen = breaker.isOpen;
      this.#lastError = error as SourceError;
      this.#outages.onFailure(this.#lastError, () => this.#probe(request));
      breaker.onFailure();
      if (breaker.isOpen && !wasOpen && !this.#retrier.isClosed)
        warn(
          `${asSentence(getMessage(error))} The circuit breaker is open, and allows one request a second.`,
          "outage",
        );
      throw error;
    }
  }

  /** Repeats a failed request. The breaker hears only of a success, since the request may be one that always fails. */
  async #probe(request: Attempt<unknown>): Promise<boolean> {
    try {
      await this.#sendWithRetries(request, 0, this.#limiter);
    } catch {
      return false;
    }
    this.#onSuccess();
    return true;
  }

  #onSuccess(): void {
    if (this.#breaker.isOpen)
      this.runtime.warn(prefixTableName(this.table, `${this.source.description} has recovered.`), "recovery");
    this.#breaker.onSuccess();
    this.#outages.onSuccess();
  }

  async #sendWithRetries<Result>(request: Attempt<Result>, retries: number, limiter?: RateLimiter): Promise<Result> {
    try {
      return await this.#retrier.run(request, { timeout: this.policy.timeout, retries }, limiter);
    } catch (cause) {
      const error = toSourceError(this.table, this.source, cause);
      this.#lastFailure = createLastFailure(error.message, this.runtime.clock.wallTime());
      throw error;
    }
  }

  /** Returns the wait that keeps the next attempt within `perSecond`. Attempts are evenly spaced, and never burst. */
  #reserveDelayMs(): number {
    const nowMs = this.runtime.clock.now();
    const attemptAtMs = Math.max(nowMs, this.#nextAttemptAtMs);
    this.#nextAttemptAtMs = attemptAtMs + 1000 / (this.policy.perSecond ?? Infinity);
    return attemptAtMs - nowMs;
  }
}

/** Wraps what a source threw in an error whose message names the table and the source. */
export function toSourceError(table: string, { description, isSelfNaming }: SourceName, cause: unknown): SourceError {
  const isNamed = isSelfNaming && (cause instanceof SidejoinError || cause instanceof RequestError);
  const prefix = isNamed ? "" : `${description}${cause instanceof ConfigError ? "" : " failed"}: `;
  return new SourceError(table, cause, prefix + getMessage(cause));
}
