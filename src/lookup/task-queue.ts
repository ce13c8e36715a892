import type { Batch, InFlightBatch } from "../model/batch.js";
import type { StageProcessor } from "./stage.js";
import { type Order, StageTask } from "./stage-task.js";

/** The jobs of one stage. With `order: input` only the oldest may give events up; with `any`, all may. */
export class TaskQueue<B extends Batch<B>> {
  events = 0;
  sizeBytes = 0;
  /** Oldest first. */
  readonly #tasks = new Set<StageTask<B>>();
  /** Those that may have something ready, so that waiting jobs cost nothing however many they are. */
  readonly #notified = new Set<StageTask<B>>();

  constructor(
    private readonly order: Order,
    private readonly notify: () => void,
  ) {}

  /** The work must not call `onProgress` before `start` has returned. */
  add(inFlight: InFlightBatch<B>, start: (onProgress: () => void) => StageProcessor<B>): void {
    const work = start(() => {
      if (this.#tasks.has(job)) this.#notified.add(job);
      this.notify();
    });
    const job = new StageTask(inFlight, work);
    this.#tasks.add(job);
    this.#notified.add(job);
    this.events += job.events;
    this.sizeBytes += inFlight.batch.sizeBytes;
  }

  take(): InFlightBatch<B> | undefined {
    for (const job of this.order === "input" ? this.#tasks : this.#notified) {
      const inFlight = this.#notified.has(job) ? this.#takeFrom(job) : undefined;
      if (inFlight !== undefined || this.order === "input") return inFlight;
    }
    return undefined;
  }

  #takeFrom(job: StageTask<B>): InFlightBatch<B> | undefined {
    const before = job.events;
    const inFlight = job.take(this.order);
    this.events -= before - job.events;
    if (inFlight === undefined || job.isDone) this.#notified.delete(job);
    if (job.isDone) {
      this.#tasks.delete(job);
      this.sizeBytes -= job.inFlight.batch.sizeBytes;
    }
    return inFlight;
  }
}
