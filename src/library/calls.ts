// What the library's calls have in common: their options, their spans, and how the app's closing meets them.

import type { Caller } from "../base/caller.js";
import { SidejoinError, SourceError } from "../base/errors.js";
import { Wakeup } from "../base/wakeup.js";
import type { RequestSpan } from "../telemetry/tracing.js";

/** Tracks the calls, runs and streams of an app, so that it closes its tables only after them. */
export class CallTracker {
  isClosed = false;
  /** These promises never reject. */
  readonly #calls = new Set<Promise<unknown>>();
  /** The abort function of each run and stream. */
  readonly #runs = new Set<(error: unknown) => void>();
  readonly #runsEnded = new Wakeup();
  #closed: Promise<void> | undefined;

  /** @throws SidejoinError if the app is closed. */
  requireOpen(): void {
    if (this.isClosed) throw createClosedError();
  }

  /** Makes `close` wait for a call. */
  addCall<Result>(call: Promise<Result>): Promise<Result> {
    const ended: Promise<unknown> = call.catch(() => {}).finally(() => this.#calls.delete(ended));
    this.#calls.add(ended);
    return call;
  }

  /** Makes `close` abort a run, or wait for it if it drains. Returns a function to call when the run has ended. */
  addRun(abort: (error: unknown) => void): () => void {
    this.#runs.add(abort);
    return () => {
      if (this.#runs.delete(abort) && this.#runs.size === 0) this.#runsEnded.wake();
    };
  }

  /** Resolves once the calls and runs have ended. A second call without `drain` aborts the runs that are draining. */
  close(drain: boolean): Promise<void> {
    this.isClosed = true;
    if (!drain) {
      for (const abort of this.#runs) abort(createClosedError());
      this.#runs.clear();
      this.#runsEnded.wake();
    }
    this.#closed ??= Promise.all([...this.#calls, this.#runs.size > 0 && this.#runsEnded.sleep()]).then(() => {});
    return this.#closed;
  }
}

export function createClosedError(): SidejoinError {
  return new SidejoinError("The app is closed.");
}

const PATIENT_CALLER: Caller = { isGone: false };

export function createCaller(signal: AbortSignal | undefined, span: RequestSpan | undefined): Caller {
  if (signal === undefined && span === undefined) return PATIENT_CALLER;
  return {
    get isGone() {
      return signal?.aborted ?? false;
    },
    trace: span?.trace,
  };
}

/** Makes a call's promise reject as soon as its signal aborts, and ends its span. */
export function finishCall<Result>(
  result: Promise<Result>,
  signal: AbortSignal | undefined,
  span: RequestSpan | undefined,
): Promise<Result> {
  if (span !== undefined) {
    const endSpan = (error?: unknown): void => span.end({}, error instanceof SourceError ? error.message : undefined);
    void result.then(() => endSpan(), endSpan);
  }
  if (signal === undefined) return result;
  return new Promise((resolve, reject) => void result.then(resolve, reject).finally(onAbort(signal, reject)));
}

/** Adds an abort listener, and returns a function that removes it. */
export function onAbort(signal: AbortSignal, listener: (reason: unknown) => void): () => void {
  const onEvent = (): void => listener(signal.reason);
  signal.addEventListener("abort", onEvent);
  return () => signal.removeEventListener("abort", onEvent);
}
