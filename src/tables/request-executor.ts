// How a table asks its source. This is the whole policy for requests, whatever the source: sources never retry or wait.

import pLimit, { type LimitFunction } from "p-limit";
import { aboutTable, ConfigError, messageOf, SidejoinError, SourceError, SourceFailure } from "../base/errors.js";
import { type Meter, type Request, Tries, type TryPolicy } from "../base/retry/retrier.js";
import type { Runtime } from "../base/runtime-context.js";
import { asSentence } from "../base/wording.js";
import { type LastFailure, lastFailureOf, type Source, type TableStats } from "../model/table.js";
import { Breaker } from "./breaker.js";

export interface RequestPolicy extends TryPolicy {
  readonly concurrency: number;
  readonly batchSize: number;
  readonly perSecond?: number | undefined;
}

/** The events whose request is the breaker's trial wait only this long, or a source that hangs would stall the events for most of an outage. */
const TRIAL_WAIT_MS = 500;

export class Requests {
  readonly #limit: LimitFunction;
  readonly #breaker: Breaker;
  readonly #tries: Tries;
  readonly #counts = { requests: 0, failedRequests: 0 };
  readonly #meter: Meter = {
    takeTurn: () => this.#takeTurn(),
    onTry: () => this.#counts.requests++,
    onFailure: () => this.#counts.failedRequests++,
  };
  #lastError: SourceError | undefined;
  /** Of any kind of request. */
  #lastFailure: LastFailure = {};
  #nextTurnMs = -Infinity;
  /** The first trial after a quiet time. Other requests wait for it, or they would fail for an outage that is long over. */
  #lateTrial: Promise<void> | undefined;

  constructor(
    private readonly table: string,
    private readonly source: Pick<Source, "description" | "isSelfNaming">,
    private readonly policy: RequestPolicy,
    private readonly runtime: Pick<Runtime, "clock" | "random" | "warn" | "onRequest">,
  ) {
    this.#limit = pLimit(policy.concurrency);
    this.#tries = new Tries(runtime);
    this.#breaker = new Breaker(runtime.clock);
  }

  /** Runs a task once the work at hand is done and a slot is free. The queue is bounded by the pipelines' capacity. */
  schedule(task: () => Promise<void>): void {
    this.runtime.clock.soon(() => void this.#limit(task));
  }

  /** Settles by the deadline even if the request ignores its signal. @throws SourceError */
  async send<Result>(request: Request<Result>): Promise<Result> {
    const breaker = this.#breaker;
    if (breaker.isOpen && this.#lateTrial !== undefined) await this.#lateTrial;
    if (!breaker.isOpen) return this.#report(this.#sendWithin(request, this.policy.retries, this.#meter));
    const { isOutdated } = breaker;
    if (!breaker.admitTrial()) throw this.#lastError;
    const trial = this.#trial(request);
    const forget = (): void => {
      this.#lateTrial = undefined;
    };
    if (isOutdated) this.#lateTrial = trial.then(forget, forget);
    return trial;
  }

  /** As `send`, for what is done once and asks for no rows. It is neither counted nor paced. */
  async setUp<Result>(request: Request<Result>): Promise<Result> {
    return this.#sendWithin(request, this.policy.retries);
  }

  stats(): Pick<TableStats, "requests" | "failedRequests" | "breaker" | "lastError" | "lastErrorAt"> {
    return { ...this.#counts, breaker: this.#breaker.isOpen ? "open" : "closed", ...this.#lastFailure };
  }

  close(): void {
    this.#tries.close(new Error("the table is closed"));
  }

  #trial<Result>(request: Request<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const cancel = this.runtime.clock.after(TRIAL_WAIT_MS, () => reject(this.#lastError));
      this.#report(this.#sendWithin(request, 0, this.#meter))
        .finally(() => this.#breaker.endTrial())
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
      if (breaker.isOpen) this.runtime.warn(aboutTable(this.table, `${this.source.description} answers again.`));
      breaker.onSuccess();
      return result;
    } catch (error) {
      const wasOpen = breaker.isOpen;
      this.#lastError = error as SourceError;
      breaker.onFailure();
      if (breaker.isOpen && !wasOpen && !this.#tries.isClosed) {
        this.runtime.warn(`${asSentence(messageOf(error))} Until it answers, it is asked once a second.`);
      }
      throw error;
    } finally {
      onRequest?.(this.table, clock.now() - beganMs);
    }
  }

  async #sendWithin<Result>(request: Request<Result>, retries: number, meter?: Meter): Promise<Result> {
    try {
      return await this.#tries.run(request, { timeout: this.policy.timeout, retries }, meter);
    } catch (cause) {
      const error = errorOf(this.table, this.source, cause);
      this.#lastFailure = lastFailureOf(error.message, this.runtime.clock.wallTime());
      throw error;
    }
  }

  /** How long the next try must wait to keep within `perSecond`. Tries are spaced evenly, and so never burst. */
  #takeTurn(): number {
    const nowMs = this.runtime.clock.now();
    const turnMs = Math.max(nowMs, this.#nextTurnMs);
    this.#nextTurnMs = turnMs + 1000 / (this.policy.perSecond ?? Infinity);
    return turnMs - nowMs;
  }
}

/** What a source has thrown, as the user is to hear of it. */
export function errorOf(
  table: string,
  { description, isSelfNaming }: Pick<Source, "description" | "isSelfNaming">,
  cause: unknown,
): SourceError {
  const isNamed = isSelfNaming && (cause instanceof SidejoinError || cause instanceof SourceFailure);
  const lead = isNamed ? "" : `${description}${cause instanceof ConfigError ? "" : " failed"}: `;
  return new SourceError(table, cause, lead + messageOf(cause));
}
