import type { Clock } from "../base/clock.js";
import { RecordError } from "../base/errors.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import { arrivalOfText, rejectOfFrame } from "../batches/input-batches.js";
import { type Frames, releaseFrames, sliceFrames } from "../formats/frames.js";
import { joinFrames } from "../formats/json/request-frames.js";
import type { InFlightBatch } from "../lookup/parcel.js";
import type { Input, InputBatch } from "../model/batch.js";
import type { PipelineCounters } from "./counters.js";
import { RequestResults } from "./request-results.js";
import type { Run } from "./run.js";

/** Who asks. */
export interface Caller {
  /** Once it is, events that are not yet under way are dropped, and the results are of no use. */
  readonly isGone: boolean;
}

interface PendingRequest {
  readonly frames: Frames;
  readonly caller: Caller;
  readonly results: RequestResults;
  readonly resolve: (results: RequestResults) => void;
  /** The events that have been read, and those of them that have not come back. */
  taken: number;
  open: number;
}

/** The events of an arrival up to `end` are a submission's. Adding `shift` gives their positions in it. */
interface RequestSlice {
  readonly request: PendingRequest;
  readonly end: number;
  readonly shift: number;
}

/** Requests are joined up to this size, past which the copying costs more than it saves. */
const JOINED_BYTES = 2 ** 16;
/**
 * After this much work the event loop gets a turn, in which Node accepts one connection. Were all that is queued done
 * first, an overload would wait unseen in the kernel's backlog, along with the probes, and never be refused. Shorter turns make
 * smaller source requests: 1 ms costs a fifth of the throughput through Redis.
 */
const TURN_MS = 4;

/**
 * The requests of any number of callers as one input, so that they share batches, source requests and one `capacity`.
 * Results are copied out as they finish, so no caller waits for another, nor holds any capacity by reading slowly.
 */
export class RequestBatcher implements Input<ByteBatch> {
  readonly #queued: PendingRequest[] = [];
  readonly #slices = new Map<InputBatch<ByteBatch>, readonly RequestSlice[]>();
  #isClosed = false;
  #turnEndsMs = 0;
  #wake: (() => void) | undefined;

  constructor(
    private readonly spec: { readonly explodes: boolean; readonly maxDepth: number },
    private readonly clock: Clock,
  ) {}

  /** It owns the frames, and the caller the results. It never rejects. */
  submit(frames: Frames, caller: Caller): Promise<RequestResults> {
    const results = new RequestResults(frames.lines.length, frames.bytes.length * 2, this.spec.explodes);
    if (results.count === 0) return Promise.resolve(results);
    return new Promise((resolve) => {
      this.#queued.push({ frames, caller, results, resolve, taken: 0, open: 0 });
      // Not at once, but when the other requests that have come are in too. That takes no timer.
      if (this.#wake !== undefined) this.clock.soon(this.#wake);
      this.#wake = undefined;
    });
  }

  async read(max: number): Promise<InputBatch<ByteBatch> | undefined> {
    for (;;) {
      const isTurnOver = this.#queued.length > 0 && this.clock.now() >= this.#turnEndsMs;
      const inputBatch = isTurnOver ? undefined : this.#take(max);
      if (inputBatch !== undefined || (this.#isClosed && !isTurnOver)) return inputBatch;
      await new Promise<void>((resolve) => {
        if (isTurnOver) this.clock.soon(resolve);
        else this.#wake = resolve;
      });
      this.#turnEndsMs = this.clock.now() + TURN_MS;
    }
  }

  /** The input ends after the requests that have been made. */
  close(): void {
    this.#isClosed = true;
    this.#wake?.();
  }

  /** Answers requests until the input ends. An outage fails only the requests that meet it. */
  async serve(run: Run<ByteBatch>, counters: PipelineCounters): Promise<void> {
    for await (const inFlight of run.parcels()) {
      counters.settle(inFlight);
      this.#answer(inFlight);
      inFlight.batch.release();
    }
  }

  #take(max: number): InputBatch<ByteBatch> | undefined {
    const slices: RequestSlice[] = [];
    const pieces: Frames[] = [];
    let [end, sizeBytes, done] = [0, 0, 0];
    for (const request of this.#queued) {
      const { frames, taken, results } = request;
      sizeBytes += frames.bytes.length;
      if (end === max || (end > 0 && sizeBytes > JOINED_BYTES)) break;
      if (request.caller.isGone || results.failure !== undefined) {
        request.taken = results.count;
        this.#settle(request, 0);
      } else {
        request.taken = Math.min(results.count, taken + max - end);
        request.open += request.taken - taken;
        pieces.push(sliceFrames(frames, taken, request.taken));
        slices.push({ request, shift: taken - end, end: end + request.taken - taken });
        end = slices.at(-1)!.end;
      }
      if (request.taken === results.count) done++;
    }
    this.#queued.splice(0, done);
    if (end === 0) return undefined;
    const joined = pieces.length === 1 ? undefined : joinFrames(pieces);
    const release = (events: number): void => {
      end -= events;
      if (end === 0) this.#slices.delete(inputBatch);
      if (end === 0 && joined !== undefined) releaseFrames(joined);
    };
    const inputBatch = arrivalOfText(joined ?? pieces[0]!, { maxDepth: this.spec.maxDepth, file: undefined, release });
    this.#slices.set(inputBatch, slices);
    return inputBatch;
  }

  /** A submission's events lie side by side in a parcel, and so do their results. */
  #answer({ inputBatch, indexes, batch: { bytes, spans, origins }, failures }: InFlightBatch<ByteBatch>): void {
    let [input, event] = [0, 0];
    for (const { request, end, shift } of this.#slices.get(inputBatch)!) {
      const { results } = request;
      const [firstInput, firstEvent] = [input, event];
      for (; indexes[input]! < end; input++) {
        const problem = failures.size > 0 ? failures.get(indexes[input]!) : undefined;
        const position = indexes[input]! + shift;
        if (problem instanceof RecordError)
          results.rejects.set(position, rejectOfFrame(request.frames, position, problem));
        else results.failure ??= problem;
      }
      while (origins[event]! < end) event++;
      results.checkSize(results.sizeBytes);
      if (event > firstEvent && results.failure === undefined) {
        const start = spans[firstEvent * 2]!;
        const offset = results.add(bytes.subarray(start, spans[event * 2 - 1])) - start;
        for (let i = firstEvent; i < event; i++)
          results.place(origins[i]! + shift, spans[i * 2]! + offset, spans[i * 2 + 1]! + offset);
      }
      if (input > firstInput) this.#settle(request, input - firstInput);
    }
  }

  #settle(request: PendingRequest, events: number): void {
    request.open -= events;
    if (request.open > 0 || request.taken < request.results.count) return;
    releaseFrames(request.frames);
    request.resolve(request.results);
  }
}
