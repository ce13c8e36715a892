import { Wakeup } from "../base/wakeup.js";
import type { Operator, OperatorFactory } from "../lookup/operator.js";
import { type InFlightBatch, selectByOrigin } from "../lookup/parcel.js";
import type { Batch, Input } from "../model/batch.js";
import type { PipelineCounters } from "./counters.js";

/** A read waits until this share of the capacity is free, so that a full operator is not fed one event at a time. */
const LEAST_READ_SHARE = 1 / 40;

/** Moves one input through the operator. It reads only while there is room, so a slow table or consumer slows the input. */
export class Run<B extends Batch<B>> {
  readonly #operator: Operator<B>;
  readonly #leastRead: number;
  #isReading = false;
  /** Set once nothing more will be read. What is inside is finished before its error is thrown. */
  #end: { readonly error?: unknown } | undefined;
  #abort: { readonly error: unknown } | undefined;
  readonly #wakeup = new Wakeup();

  constructor(
    private readonly input: Input<B>,
    { operatorOf, capacity }: { readonly operatorOf: OperatorFactory<B>; readonly capacity: number },
    private readonly counters: PipelineCounters,
    private readonly onEnd = (): void => {},
  ) {
    this.#operator = operatorOf(this.#wakeup.wake);
    this.#leastRead = Math.ceil(capacity * LEAST_READ_SHARE);
  }

  /**
   * Every parcel, whatever its problems. The consumer settles each with the ledger, and quotes its rejects at once, unless it
   * `holds` their arrivals, which it must then release.
   */
  async *parcels({ holds = false } = {}): AsyncGenerator<InFlightBatch<B>> {
    try {
      for (;;) {
        if (this.#abort !== undefined) throw this.#abort.error;
        const inFlight = this.#operator.poll();
        this.#read();
        if (inFlight !== undefined) {
          yield inFlight;
          if (!holds) inFlight.inputBatch.release(inFlight.indexes.length);
        } else if (this.#end !== undefined && this.#operator.isEmpty) {
          break;
        } else {
          await this.#wakeup.sleep();
        }
      }
      if ("error" in this.#end) throw this.#end.error;
    } finally {
      this.finish();
      this.onEnd();
    }
  }

  /** The parcels up to the first event that meets an outage, which is then thrown. */
  async *untilOutage(how?: { readonly holds: boolean }): AsyncGenerator<InFlightBatch<B>> {
    for await (const inFlight of this.parcels(how)) {
      const { inputBatch, indexes, batch, failures } = inFlight;
      const first = failures.size === 0 ? -1 : indexes.findIndex((input) => failures.get(input) instanceof Error);
      if (first < 0) {
        yield inFlight;
        continue;
      }
      const isBefore = (input: number): boolean => input < indexes[first]!;
      const before = new Map([...failures].filter(([input]) => isBefore(input)));
      yield {
        inputBatch,
        indexes: indexes.subarray(0, first),
        batch: selectByOrigin(batch, isBefore),
        failures: before,
      };
      throw failures.get(indexes[first]!);
    }
  }

  /** Reads no more, and lets the events that are inside finish. */
  finish(): void {
    this.#end ??= {};
    this.input.close();
    this.#wakeup.wake();
  }

  /** Ends the run with an error, and leaves the events that are inside pending. */
  abort(error: unknown): void {
    this.#abort ??= { error };
    this.finish();
  }

  #read(): void {
    const { room } = this.#operator;
    if (this.#isReading || this.#end !== undefined || room < this.#leastRead) return;
    this.#isReading = true;
    void this.#admit(room);
  }

  async #admit(room: number): Promise<void> {
    try {
      const inputBatch = await this.input.read(room);
      if (inputBatch === undefined) this.#end ??= {};
      else if (this.#end === undefined) {
        this.counters.admit(inputBatch);
        this.#operator.push(inputBatch);
      }
    } catch (error) {
      this.#end ??= { error };
    }
    this.#isReading = false;
    this.#wakeup.wake();
  }
}
