import type { Caller, Deadline } from "../base/caller.js";
import type { Clock } from "../base/clock.js";
import { bisect } from "../base/search.js";
import type { Batch, InFlightBatch, InputBatch } from "../model/batch.js";
import type { Input } from "../model/io.js";
import type { Run } from "./run.js";

/** One caller's events, from when they are submitted until all have been answered. */
export abstract class PendingRequest<B> {
  /** How many of the events the run has read, and how many of those are still in flight. */
  taken = 0;
  open = 0;
  /** Called once the request has left the queue. */
  onDequeued: (() => void) | undefined = undefined;

  constructor(
    readonly count: number,
    readonly sizeBytes: number,
    readonly caller: Caller,
    readonly deadline: Deadline | undefined,
  ) {}

  /** Whether the events that the run has not read yet are to be dropped. */
  get isAbandoned(): boolean {
    return this.caller.isGone;
  }

  /** Drops the events that the run has not read yet. */
  dropRest(): void {
    this.taken = this.count;
    if (this.open === 0) this.resolve();
  }

  /** Receives the request's part of a finished batch, and must copy what it needs. */
  abstract receive(inFlight: InFlightBatch<B>, part: ResultRange): void;
  /** Called once, after the last `receive`. */
  abstract resolve(): void;
  /** Called instead if the run has failed. */
  abstract reject(error: unknown): void;
}

/** A request's events from `from` up to `to`, which lie in an input batch from the index `start` on. */
export interface RequestSlice<Request> {
  readonly request: Request;
  readonly from: number;
  readonly to: number;
  readonly start: number;
}

/** A slice's range in a finished batch. Adding `shift` to an index or origin gives its position in the request. */
export interface ResultRange {
  readonly firstIndex: number;
  readonly endIndex: number;
  readonly firstEvent: number;
  readonly endEvent: number;
  readonly shift: number;
}

/** Requests are joined up to this size, past which the copying costs more than it saves. */
const MAX_JOINED_BYTES = 2 ** 16;
/**
 * After this much work the event loop gets a turn, in which Node accepts one connection. Otherwise excess load, and the
 * health probes with it, would wait unseen in the listen backlog and never be refused. Shorter turns make smaller
 * source requests: 1 ms costs a fifth of the throughput through Redis.
 */
const TURN_MS = 4;

/**
 * Combines the requests of any number of callers into one input, so that they share batches, source requests and one
 * `capacity`. Results are returned as they finish, so no caller waits for another or holds capacity by reading slowly.
 */
export class RequestBatcher<B extends Batch<B>, Request extends PendingRequest<B>> implements Input<B> {
  readonly #queued: Request[] = [];
  readonly #inFlight = new Map<InputBatch<B>, { readonly slices: readonly RequestSlice<Request>[]; left: number }>();
  #isClosed = false;
  #failure: { readonly error: unknown } | undefined;
  #turnEndsMs = 0;
  #wake: (() => void) | undefined;

  /** With a `clock`, requests are batched per turn of the event loop, which suits requests from a network. */
  constructor(
    private readonly createBatch: (slices: readonly RequestSlice<Request>[]) => InputBatch<B>,
    private readonly clock?: Clock,
  ) {}

  submit(request: Request): void {
    if (this.#failure !== undefined) return void request.reject(this.#failure.error);
    this.#queued.push(request);
    // With a clock, the run wakes only once the other requests of this turn are in too. That takes no timer.
    if (this.#wake !== undefined && this.clock !== undefined) this.clock.soon(this.#wake);
    else this.#wake?.();
    this.#wake = undefined;
  }

  /** Takes a request out of the queue, and returns whether it was there. */
  withdraw(request: Request): boolean {
    const position = this.#queued.indexOf(request);
    if (position < 0) return false;
    this.#queued.splice(position, 1);
    request.onDequeued?.();
    return true;
  }

  async read(max: number): Promise<InputBatch<B> | undefined> {
    const { clock } = this;
    for (;;) {
      const isTurnOver = clock !== undefined && this.#queued.length > 0 && clock.now() >= this.#turnEndsMs;
      const inputBatch = isTurnOver ? undefined : this.#take(max);
      if (inputBatch !== undefined || (this.#isClosed && !isTurnOver)) return inputBatch;
      await new Promise<void>((resolve) => {
        if (isTurnOver) clock.soon(resolve);
        else this.#wake = resolve;
      });
      this.#turnEndsMs = (clock?.now() ?? 0) + TURN_MS;
    }
  }

  /** Ends the input after the requests that have been submitted. */
  close(): void {
    this.#isClosed = true;
    this.#wake?.();
  }

  /** Answers requests until the input ends. An outage fails only the requests that meet it. */
  async serve(run: Run<B>): Promise<void> {
    try {
      for await (const inFlight of run.batches()) {
        this.#answer(inFlight);
        run.complete(inFlight);
      }
    } catch (error) {
      this.#failure = { error };
      const slices = [...this.#inFlight.values()].flatMap((entry) => entry.slices);
      for (const request of [...slices.map((slice) => slice.request), ...this.#queued.splice(0)]) request.reject(error);
      throw error;
    }
  }

  #take(max: number): InputBatch<B> | undefined {
    const slices: RequestSlice<Request>[] = [];
    let [count, sizeBytes, done] = [0, 0, 0];
    for (const request of this.#queued) {
      const from = request.taken;
      sizeBytes += request.sizeBytes;
      const canJoin = sizeBytes <= MAX_JOINED_BYTES && hasSameDeadline(request, slices[0]?.request);
      if (count === max || (count > 0 && !canJoin)) break;
      if (request.isAbandoned || request.count === 0) request.dropRest();
      else {
        request.taken = Math.min(request.count, from + max - count);
        request.open += request.taken - from;
        slices.push({ request, from, to: request.taken, start: count });
        count += request.taken - from;
      }
      if (request.taken < request.count) continue;
      request.onDequeued?.();
      done++;
    }
    this.#queued.splice(0, done);
    if (count === 0) return undefined;
    const findCaller = (index: number): Caller =>
      slices[bisect(slices.length, (i) => slices[i]!.start > index) - 1]!.request.caller;
    const inputBatch = { ...this.createBatch(slices), callers: { findCaller, deadline: slices[0]!.request.deadline } };
    this.#inFlight.set(inputBatch, { slices, left: count });
    return inputBatch;
  }

  /** Hands a finished batch to its requests. Each slice's items are contiguous in it, and so are their results. */
  #answer(inFlight: InFlightBatch<B>): void {
    const { inputBatch, indexes } = inFlight;
    const { origins } = inFlight.batch;
    const entry = this.#inFlight.get(inputBatch)!;
    let [endIndex, endEvent] = [0, 0];
    for (const { request, from, to, start } of entry.slices) {
      const [firstIndex, firstEvent, end] = [endIndex, endEvent, start + to - from];
      while (endIndex < indexes.length && indexes[endIndex]! < end) endIndex++;
      while (endEvent < origins.length && origins[endEvent]! < end) endEvent++;
      if (endIndex === firstIndex) continue;
      request.receive(inFlight, { firstIndex, endIndex, firstEvent, endEvent, shift: from - start });
      request.open -= endIndex - firstIndex;
      if (request.open === 0 && request.taken === request.count) request.resolve();
    }
    entry.left -= indexes.length;
    if (entry.left === 0) this.#inFlight.delete(inputBatch);
  }
}

function hasSameDeadline({ deadline }: PendingRequest<unknown>, other: PendingRequest<unknown> | undefined): boolean {
  return deadline?.atMs === other?.deadline?.atMs && deadline?.timeoutMs === other?.deadline?.timeoutMs;
}
