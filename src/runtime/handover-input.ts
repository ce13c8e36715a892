import type { InputBatch } from "../model/batch.js";
import type { Input } from "../model/io.js";

/** An input that one run can hand over to the next, without losing the read that is in flight. */
export class HandoverInput<B> implements Input<B> {
  readonly partitions: Input<B>["partitions"];
  /** The read that the current run is waiting for, or that the next run inherits. */
  #reading: Promise<InputBatch<B> | undefined> | undefined;
  #endRead = (): void => {};
  #isHandingOver = false;
  #isClosed = false;

  constructor(private readonly input: Input<B>) {
    this.partitions = input.partitions?.bind(input);
  }

  read(max: number): Promise<InputBatch<B> | undefined> {
    if (this.#isHandingOver) return Promise.resolve(undefined);
    this.#reading ??= this.input.read(max);
    const reading = this.#reading;
    return new Promise((resolve, reject) => {
      let hasEnded = false;
      this.#endRead = () => {
        hasEnded = true;
        resolve(undefined);
      };
      reading.then((inputBatch) => {
        if (hasEnded) return;
        this.#reading = undefined;
        resolve(inputBatch);
      }, reject);
    });
  }

  /** Ends the input for the current run, which then finishes the events that it has in flight. */
  handOver(): void {
    this.#isHandingOver = !this.#isClosed;
    this.#endRead();
  }

  /** Call this once a run has ended. Returns whether the next run is to go on with the input. */
  resume(): boolean {
    const wasHandingOver = this.#isHandingOver;
    this.#isHandingOver = false;
    return wasHandingOver;
  }

  close(): void {
    if (this.#isHandingOver) return;
    this.#isClosed = true;
    this.input.close();
  }
}
