import { RecordError, RejectError } from "../base/errors.js";
import { Wakeup } from "../base/wakeup.js";
import { arrivalOfObjects } from "../batches/input-batches.js";
import type { ObjectBatch } from "../batches/object-batch.js";
import type { InFlightBatch } from "../lookup/parcel.js";
import type { Input, InputBatch } from "../model/batch.js";
import type { PipelineCounters } from "./counters.js";
import type { Run } from "./run.js";

interface Call {
  readonly event: unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** Single events from any number of callers, as one input, so that they share batches and one `capacity`. */
export class Calls implements Input<ObjectBatch> {
  #queued: Call[] = [];
  readonly #admitted = new Map<InputBatch<ObjectBatch>, { readonly calls: readonly Call[]; open: number }>();
  #isClosed = false;
  /** Set if the run has broken down, after which nothing would answer a call. */
  #failure: { readonly error: unknown } | undefined;
  readonly #wakeup = new Wakeup();

  /** The enriched event, or null if it was filtered. */
  call(event: unknown): Promise<unknown> {
    if (this.#failure !== undefined) return Promise.reject(this.#failure.error);
    return new Promise((resolve, reject) => {
      if (this.#queued.push({ event, resolve, reject }) === 1) this.#wakeup.wake();
    });
  }

  async read(max: number): Promise<InputBatch<ObjectBatch> | undefined> {
    while (this.#queued.length === 0) {
      if (this.#isClosed) return undefined;
      await this.#wakeup.sleep();
    }
    const calls = this.#queued.splice(0, max);
    const inputBatch = arrivalOfObjects(calls.map(({ event }) => event));
    this.#admitted.set(inputBatch, { calls, open: calls.length });
    return inputBatch;
  }

  /** The input ends after the calls that have been made. */
  close(): void {
    this.#isClosed = true;
    this.#wakeup.wake();
  }

  /** Answers calls until the input ends. An outage fails only the calls that meet it. */
  async serve(run: Run<ObjectBatch>, counters: PipelineCounters): Promise<void> {
    try {
      for await (const inFlight of run.parcels()) {
        counters.settle(inFlight);
        this.#answer(inFlight);
      }
    } catch (error) {
      this.#failure = { error };
      const left = [...this.#admitted.values()].flatMap(({ calls }) => calls).concat(this.#queued.splice(0));
      for (const call of left) call.reject(error);
    }
  }

  #answer({ inputBatch, indexes, batch, failures }: InFlightBatch<ObjectBatch>): void {
    const admitted = this.#admitted.get(inputBatch)!;
    let event = 0;
    for (const input of indexes) {
      const call = admitted.calls[input]!;
      const problem = failures.get(input);
      if (problem === undefined) call.resolve(batch.origins[event] === input ? batch.events[event++] : null);
      else call.reject(problem instanceof RecordError ? new RejectError(inputBatch.rejectOf(input, problem)) : problem);
    }
    admitted.open -= indexes.length;
    if (admitted.open === 0) this.#admitted.delete(inputBatch);
  }
}
