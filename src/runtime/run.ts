import { Wakeup } from "../base/wakeup.js";
import type { Operating, OperatorOf } from "../lookup/operator.js";
import { type Parcel, selectByOrigin } from "../lookup/parcel.js";
import type { Batch, Input } from "../model/batch.js";
import type { Ledger } from "./counters.js";

/** A read waits until this share of the capacity is free, so that a full operator is not fed one event at a time. */
const LEAST_READ_SHARE = 1 / 40;

/** Moves one input through the operator. It reads only while there is room, so a slow table or consumer slows the input. */
export class Run<B extends Batch<B>> {
  readonly #operator: Operating<B>;
  readonly #leastRead: number;
  #isReading = false;
  /** Set once nothing more will be read. What is inside is finished before its error is thrown. */
  #end: { readonly error?: unknown } | undefined;
  #abort: { readonly error: unknown } | undefined;
  readonly #wakeup = new Wakeup();

  constructor(
    private readonly input: Input<B>,
    { operatorOf, capacity }: { readonly operatorOf: OperatorOf<B>; readonly capacity: number },
    private readonly ledger: Ledger,
    private readonly onEnd = (): void => {},
  ) {
    this.#operator = operatorOf(this.#wakeup.wake);
    this.#leastRead = Math.ceil(capacity * LEAST_READ_SHARE);
  }

  /**
   * Every parcel, whatever its problems. The consumer settles each with the ledger, and quotes its rejects at once, unless it
   * `holds` their arrivals, which it must then release.
   */
  async *parcels({ holds = false } = {}): AsyncGenerator<Parcel<B>> {
    try {
      for (;;) {
        if (this.#abort !== undefined) throw this.#abort.error;
        const parcel = this.#operator.poll();
        this.#read();
        if (parcel !== undefined) {
          yield parcel;
          if (!holds) parcel.arrival.release(parcel.inputs.length);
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
  async *untilOutage(how?: { readonly holds: boolean }): AsyncGenerator<Parcel<B>> {
    for await (const parcel of this.parcels(how)) {
      const { arrival, inputs, batch, problems } = parcel;
      const first = problems.size === 0 ? -1 : inputs.findIndex((input) => problems.get(input) instanceof Error);
      if (first < 0) {
        yield parcel;
        continue;
      }
      const isBefore = (input: number): boolean => input < inputs[first]!;
      const before = new Map([...problems].filter(([input]) => isBefore(input)));
      yield { arrival, inputs: inputs.subarray(0, first), batch: selectByOrigin(batch, isBefore), problems: before };
      throw problems.get(inputs[first]!);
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
      const arrival = await this.input.read(room);
      if (arrival === undefined) this.#end ??= {};
      else if (this.#end === undefined) {
        this.ledger.admit(arrival);
        this.#operator.push(arrival);
      }
    } catch (error) {
      this.#end ??= { error };
    }
    this.#isReading = false;
    this.#wakeup.wake();
  }
}
