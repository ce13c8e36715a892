import type { Caller, Deadline } from "../base/caller.js";
import type { Clock } from "../base/clock.js";
import type { Batch, InputBatch } from "../model/batch.js";
import type { Input } from "../model/io.js";
import type { PendingRequest, RequestSlice } from "./request-batcher.js";
import { RequestBatcher } from "./request-batcher.js";
import type { Run } from "./run.js";

export interface RequestRunnerSpec<B extends Batch<B>, Request> {
  createBatch(slices: readonly RequestSlice<Request>[]): InputBatch<B>;
  startRun(input: Input<B>): Run<B>;
  readonly clock: Clock;
  /** Whether requests are batched per turn of the event loop, which suits requests from a network. */
  readonly isFromNetwork: boolean;
}

/**
 * Runs one pipeline's requests. While the pipeline is at its capacity, requests wait in a queue. One whose caller goes
 * is dropped from it. One that reaches its deadline there moves to a second run, in which no lookup waits.
 */
export class RequestRunner<B extends Batch<B>, Request extends PendingRequest<B>> {
  /** Resolves after `close`, once every request is answered. Rejects only if sidejoin itself has a bug. */
  readonly done: Promise<unknown>;
  readonly #main: RequestBatcher<B, Request>;
  readonly #overdue: RequestBatcher<B, Request>;

  constructor(private readonly spec: RequestRunnerSpec<B, Request>) {
    const createBatcher = () =>
      new RequestBatcher<B, Request>(spec.createBatch, spec.isFromNetwork ? spec.clock : undefined);
    const serve = (batcher: RequestBatcher<B, Request>): Promise<void> => batcher.serve(spec.startRun(batcher));
    [this.#main, this.#overdue] = [createBatcher(), createBatcher()];
    this.done = Promise.all([serve(this.#main).finally(() => this.#overdue.close()), serve(this.#overdue)]);
  }

  submit(request: Request): void {
    const { caller, deadline } = request;
    const { clock } = this.spec;
    const removeListener = caller.onGone?.(() => this.#main.withdraw(request) && request.dropRest());
    const cancelTimer =
      deadline &&
      clock.after(deadline.atMs - clock.now(), () => this.#main.withdraw(request) && this.#overdue.submit(request));
    if (removeListener || cancelTimer) {
      request.onDequeued = () => {
        removeListener?.();
        cancelTimer?.();
      };
    }
    this.#main.submit(request);
  }

  close(): void {
    this.#main.close();
  }
}

/** Makes all the events of an input belong to one caller. `findDeadline` is called for each batch, as it is read. */
export function withCaller<B>(input: Input<B>, caller: Caller, findDeadline: () => Deadline | undefined): Input<B> {
  return {
    async read(max) {
      const inputBatch = await input.read(max);
      return inputBatch && { ...inputBatch, callers: { findCaller: () => caller, deadline: findDeadline() } };
    },
    close: () => input.close(),
  };
}
