import type { Clock } from "../base/clock.js";
import { describeKind } from "../base/json.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import { Wakeup } from "../base/wakeup.js";
import { createFrameReject, createObjectBatch, createTextBatch } from "../batches/input-batches.js";
import type { ObjectBatch } from "../batches/object-batch.js";
import { frameValues } from "../formats/json/framing.js";
import type { InputBatch } from "../model/batch.js";
import type { Input } from "../model/io.js";
import type { InputPlan, PipelineInput } from "./contract.js";

export type Values = Iterable<unknown> | AsyncIterable<unknown>;

export function getIterator(values: Values): Iterator<unknown> | AsyncIterator<unknown> {
  const given: object = typeof values === "string" ? {} : Object(values);
  if (Symbol.asyncIterator in given) return (values as AsyncIterable<unknown>)[Symbol.asyncIterator]();
  if (Symbol.iterator in given) return (values as Iterable<unknown>)[Symbol.iterator]();
  throw new TypeError(`Expected an array or an iterable of events, and got ${describeKind(values)}.`);
}

/** Plans an input that serializes events given in code as JSON text. */
export function planValueInput(values: Values): InputPlan {
  return { isBounded: Symbol.iterator in Object(values), open: async (runtime) => openValues(values, runtime) };
}

function openValues(values: Values, { clock, limits }: RuntimeContext): PipelineInput {
  const objects = new ObjectInput(getIterator(values), clock);
  return {
    async read(max) {
      const events = (await objects.read(max))?.batch.events;
      if (events === undefined) return undefined;
      const frames = frameValues(events, limits.maxEventBytes);
      const inputBatch = createTextBatch(frames, { maxDepth: limits.maxDepth, file: undefined, release() {} });
      return { ...inputBatch, createReject: (event, fault) => createFrameReject(frames, event, fault) };
    },
    close: () => objects.close(),
  };
}

/**
 * Reads events from an iterator. A read takes all the events that arrive without a wait, so a fast source fills whole
 * batches, and a slow source is never delayed to fill a batch.
 */
export class ObjectInput implements Input<ObjectBatch> {
  #events: unknown[] = [];
  #wanted = 0;
  #isPulling = false;
  #end: { readonly error?: unknown } | undefined;
  readonly #wakeup = new Wakeup();

  constructor(
    private readonly source: Iterator<unknown> | AsyncIterator<unknown>,
    private readonly clock: Clock,
  ) {}

  async read(max: number): Promise<InputBatch<ObjectBatch> | undefined> {
    this.#wanted = max;
    while (this.#events.length === 0 && this.#end === undefined) {
      // Start to sleep before pulling, since a synchronous source calls `wake` at once.
      const sleeping = this.#wakeup.sleep();
      if (!this.#isPulling) void this.#pull();
      await sleeping;
    }
    this.#wanted = 0;
    if (this.#events.length > 0) return createObjectBatch(this.#events.splice(0, max));
    if ("error" in this.#end!) throw this.#end.error;
    return undefined;
  }

  close(): void {
    if (this.#end !== undefined) return;
    this.#end = {};
    // `return` is not awaited, since it blocks for as long as a generator waits for its next event.
    void (async () => this.source.return?.())().catch(() => {});
  }

  async #pull(): Promise<void> {
    this.#isPulling = true;
    try {
      while (this.#events.length < this.#wanted && this.#end === undefined) {
        const step = this.source.next();
        const { done, value } = "then" in step ? await step : step;
        if (done) this.#end = {};
        else if (this.#events.push(value) === 1) this.clock.soon(this.#wakeup.wake);
      }
    } catch (error) {
      this.#end = { error };
    }
    this.#isPulling = false;
    this.#wakeup.wake();
  }
}
