import type { Batch } from "../model/batch.js";
import type { Parcel } from "./parcel.js";
import type { Work } from "./stage.js";
import { Job, type Order } from "./stage-task.js";

/** The jobs of one stage. With `order: input` only the oldest may give events up; with `any`, all may. */
export class JobQueue<B extends Batch<B>> {
  events = 0;
  sizeBytes = 0;
  /** Oldest first. */
  readonly #jobs = new Set<Job<B>>();
  /** Those that may have something ready, so that waiting jobs cost nothing however many they are. */
  readonly #stirred = new Set<Job<B>>();

  constructor(
    private readonly order: Order,
    private readonly notify: () => void,
  ) {}

  /** The work must not call `onProgress` before `start` has returned. */
  add(parcel: Parcel<B>, start: (onProgress: () => void) => Work<B>): void {
    const work = start(() => {
      if (this.#jobs.has(job)) this.#stirred.add(job);
      this.notify();
    });
    const job = new Job(parcel, work);
    this.#jobs.add(job);
    this.#stirred.add(job);
    this.events += job.events;
    this.sizeBytes += parcel.batch.sizeBytes;
  }

  take(): Parcel<B> | undefined {
    for (const job of this.order === "input" ? this.#jobs : this.#stirred) {
      const parcel = this.#stirred.has(job) ? this.#takeFrom(job) : undefined;
      if (parcel !== undefined || this.order === "input") return parcel;
    }
    return undefined;
  }

  #takeFrom(job: Job<B>): Parcel<B> | undefined {
    const before = job.events;
    const parcel = job.take(this.order);
    this.events -= before - job.events;
    if (parcel === undefined || job.isDone) this.#stirred.delete(job);
    if (job.isDone) {
      this.#jobs.delete(job);
      this.sizeBytes -= job.parcel.batch.sizeBytes;
    }
    return parcel;
  }
}
