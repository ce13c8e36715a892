import type { Batch, InFlightBatch } from "../model/batch.js";
import type { StageProcessor } from "./stage.js";
import { type Order, StageTask } from "./stage-task.js";

/** The tasks of one stage. With `order: input` only the oldest task may emit events; with `any`, every task may. */
export class TaskQueue<B extends Batch<B>> {
  events = 0;
  sizeBytes = 0;
  /** The unfinished tasks, oldest first. */
  readonly #tasks = new Set<StageTask<B>>();
  /** The tasks that may have events ready, so that any number of waiting tasks cost nothing to poll. */
  readonly #notified = new Set<StageTask<B>>();

  constructor(
    private readonly order: Order,
    private readonly notify: () => void,
  ) {}

  /** Adds a task for a batch. The processor must not call `onProgress` before `start` has returned. */
  add(inFlight: InFlightBatch<B>, start: (onProgress: () => void) => StageProcessor<B>): void {
    const processor = start(() => {
      if (this.#tasks.has(task)) this.#notified.add(task);
      this.notify();
    });
    const task = new StageTask(inFlight, processor);
    this.#tasks.add(task);
    this.#notified.add(task);
    this.events += task.events;
    this.sizeBytes += inFlight.batch.sizeBytes;
  }

  take(): InFlightBatch<B> | undefined {
    for (const task of this.order === "input" ? this.#tasks : this.#notified) {
      const inFlight = this.#notified.has(task) ? this.#takeFrom(task) : undefined;
      if (inFlight !== undefined || this.order === "input") return inFlight;
    }
    return undefined;
  }

  #takeFrom(task: StageTask<B>): InFlightBatch<B> | undefined {
    const before = task.events;
    const inFlight = task.take(this.order);
    this.events -= before - task.events;
    if (inFlight === undefined || task.isDone) this.#notified.delete(task);
    if (task.isDone) {
      this.#tasks.delete(task);
      this.sizeBytes -= task.inFlight.batch.sizeBytes;
    }
    return inFlight;
  }
}
