import { giveBack } from "../../base/pool.js";
import type { Batch, InFlightBatch, RejectEvent } from "../../model/batch.js";
import { Status } from "../../model/status.js";
import type { DropEvent, StageProcessor } from "../stage.js";
import type { ChainPlan, StepProgress } from "./contract.js";
import { ChainEvents, StepEvents } from "./events.js";
import type { StepGuard } from "./expressions.js";

/** Runs a chain on one batch. */
export class ChainProcessor<B extends Batch<B>> implements StageProcessor<B> {
  readonly #batch: B;
  readonly #events: ChainEvents<B>;
  readonly #started: StepProgress[] = [];
  /** The first of `#started` that belongs to the current wave. The earlier ones have classified every event. */
  #waveStart = 0;
  #nextStep = 0;
  /** The latest guard, which the assignments of one `set` share. */
  #guard: { readonly when: StepGuard; readonly skipped: Uint8Array } | undefined;
  /** An error that a later wave threw in a table's callback. The run gets it at its next poll. */
  #crash: { readonly error: unknown } | undefined;

  constructor(
    private readonly chain: ChainPlan,
    { batch, inputBatch }: InFlightBatch<B>,
    onProgress: () => void,
  ) {
    this.#batch = batch;
    this.#events = new ChainEvents(batch.scan(chain), batch.origins, inputBatch, () => {
      try {
        if (this.#crash === undefined) this.#startSteps();
      } catch (error) {
        this.#crash = { error };
      }
      onProgress();
    });
    this.#dropInvalid();
    this.#startSteps();
  }

  /** No event is ready until the last wave has started. */
  firstWaiting(from: number, to: number): number {
    if (this.#crash !== undefined) throw this.#crash.error;
    return this.#nextStep < this.chain.steps.length ? from : this.#firstWaitingInWave(from, to);
  }

  estimateBytes(from: number, to: number): number {
    if (from === to) return 0;
    if (!this.chain.outputs.at(-1)?.explodes) return this.#estimateUnexploded(from, to);
    const exploding = this.#events.outputs.at(-1)!;
    let bytes = 0;
    for (let event = from; event < to; event++) {
      const rowBytes = exploding.sizeOf(event, event + 1);
      const repeatedBytes = this.#estimateUnexploded(event, event + 1) - rowBytes;
      bytes += repeatedBytes * Math.max(1, exploding.counts![event]!) + rowBytes;
    }
    return bytes;
  }

  classify(from: number, to: number, drop: DropEvent): void {
    const events = this.#events;
    this.#classifyWave(from, to);
    for (let event = events.hasDrops ? from : to; event < to; event++)
      if (events.isDropped(event)) drop(event, events.failures.size === 0 ? undefined : events.failures.get(event));
  }

  buildResults(events: Uint32Array, reject: RejectEvent): B {
    // Items that are not events, such as tombstones, can leave before the last wave has made its outputs.
    if (events.length === 0) return this.#batch.select(events);
    return this.#events.scan.finish(events, this.#events.outputs, reject);
  }

  release(): void {
    this.#events.scan.release();
    for (const progress of this.#started) progress.release?.();
    for (const memory of this.#events.borrowed) giveBack(memory);
  }

  /** Starts steps until one has to wait for the current wave. */
  #startSteps(): void {
    const { steps } = this.chain;
    const { count } = this.#batch;
    while (this.#nextStep < steps.length) {
      const { step, startsWave } = steps[this.#nextStep]!;
      if (startsWave) {
        if (this.#firstWaitingInWave(0, count) < count) return;
        this.#classifyWave(0, count);
        this.#waveStart = this.#started.length;
      }
      const events = new StepEvents(this.#events, this.#nextStep + 1);
      if (step.when !== undefined) {
        if (step.when !== this.#guard?.when)
          this.#guard = { when: step.when, skipped: this.#evaluateGuard(step.when, events) };
        events.skipped = this.#guard.skipped;
      }
      const progress = step.start(events);
      if (progress !== undefined) this.#started.push(progress);
      this.#nextStep++;
    }
  }

  #evaluateGuard({ condition, counters }: StepGuard, events: StepEvents): Uint8Array {
    const skipped = new Uint8Array(events.count);
    condition.forEachNotTrue(events, (event) => {
      skipped[event] = 1;
    });
    if (counters === undefined) return skipped;
    this.#started.push({
      classify(from, to) {
        for (let event = from; event < to; event++)
          if (events.isKept(event)) counters.counts[Status.skipped]! += skipped[event]!;
      },
    });
    return skipped;
  }

  #firstWaitingInWave(from: number, to: number): number {
    let first = to;
    for (let i = this.#waveStart; i < this.#started.length; i++)
      first = this.#started[i]!.firstWaiting?.(from, first) ?? first;
    return first;
  }

  #classifyWave(from: number, to: number): void {
    // A batch of objects finds more invalid events as it reads their fields.
    if (!this.#events.scan.isText) this.#dropInvalid();
    for (let i = this.#waveStart; i < this.#started.length; i++) this.#started[i]!.classify(from, to);
  }

  #dropInvalid(): void {
    for (const [event, fault] of this.#events.scan.faults) this.#events.drop(event, 0, fault);
  }

  #estimateUnexploded(from: number, to: number): number {
    const { scan, outputs } = this.#events;
    let bytes = this.chain.replacesEvents ? 0 : scan.sizeOf(from, to);
    for (let i = this.chain.firstWrittenOutput; i < outputs.length; i++) {
      const firsts = scan.firstSlots(this.chain.outputs[i]!.scope);
      bytes += outputs[i]!.sizeOf(firsts[from]!, firsts[to]!);
    }
    return bytes;
  }
}
