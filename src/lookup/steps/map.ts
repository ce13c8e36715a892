import { messageOf, RecordError } from "../../base/errors.js";
import { type Fields, isFields, kindOf } from "../../base/json.js";
import type { Batch, EventEditor, RejectEvent } from "../../model/batch.js";
import type { MapStage } from "../../model/stage.js";
import type { EventFailure, StageProcessor } from "../stage.js";

/** Calls a user's function on each event. It may answer at once or with a promise. */
export class MapProcessor<B extends Batch<B>> implements StageProcessor<B> {
  readonly #editor: EventEditor<B>;
  /** Undefined while an event waits. */
  readonly #results: (Fields | null | RecordError | undefined)[];

  constructor(
    private readonly stage: MapStage,
    batch: B,
    onResult: () => void,
  ) {
    this.#editor = batch.edit(stage.rounding.report);
    this.#results = new Array(batch.count).fill(undefined);
    const { map } = stage;
    for (let event = 0; event < batch.count; event++) {
      try {
        const result = map(this.#editor.read(event));
        if (isThenable(result)) void this.#await(event, result).then(onResult);
        else this.#results[event] = this.#check(result);
      } catch (error) {
        this.#results[event] = this.#fault(`threw: ${messageOf(error)}`);
      }
    }
  }

  firstWaiting(from: number, to: number): number {
    let event = from;
    while (event < to && this.#results[event] !== undefined) event++;
    return event;
  }

  classify(from: number, to: number, drop: (event: number, problem?: EventFailure) => void): void {
    for (let event = from; event < to; event++) {
      const result = this.#results[event];
      if (result === null || result instanceof RecordError) drop(event, result ?? undefined);
    }
  }

  /** What the function made is in memory already. */
  estimateBytes(): number {
    return 0;
  }

  finish(events: Uint32Array, reject: RejectEvent): B {
    return this.#editor.finish(events, this.#results as Fields[], reject);
  }

  release(): void {}

  async #await(event: number, result: PromiseLike<unknown>): Promise<void> {
    try {
      this.#results[event] = this.#check(await result);
    } catch (error) {
      this.#results[event] = this.#fault(`threw: ${messageOf(error)}`);
    }
  }

  /** A forgotten `return` must not pass for a filter. */
  #check(result: unknown): Fields | null | RecordError {
    if (result === null || isFields(result)) return result;
    return this.#fault(`returned ${kindOf(result)}. Return the event, or null to filter it.`);
  }

  #fault(problem: string): RecordError {
    return new RecordError("map-failed", `The map at steps[${this.stage.position}] ${problem}`);
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === "function";
}
