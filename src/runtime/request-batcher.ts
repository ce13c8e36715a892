import type { Clock } from "../base/clock.js";
import { Fault } from "../base/errors.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import { arrivalOfText, rejectOfFrame } from "../batches/input-batches.js";
import { type Frames, releaseFrames, sliceFrames } from "../formats/frames.js";
import { joinFrames } from "../formats/json/request-frames.js";
import type { Parcel } from "../lookup/parcel.js";
import type { Arrival, Input } from "../model/batch.js";
import type { Ledger } from "./counters.js";
import { Results } from "./request-results.js";
import type { Run } from "./run.js";

/** Who asks. */
export interface Caller {
  /** Once it is, events that are not yet under way are dropped, and the results are of no use. */
  readonly isGone: boolean;
}

interface Submission {
  readonly frames: Frames;
  readonly caller: Caller;
  readonly results: Results;
  readonly resolve: (results: Results) => void;
  /** The events that have been read, and those of them that have not come back. */
  taken: number;
  open: number;
}

/** The events of an arrival up to `end` are a submission's. Adding `shift` gives their positions in it. */
interface Share {
  readonly submission: Submission;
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
export class Exchange implements Input<ByteBatch> {
  readonly #queued: Submission[] = [];
  readonly #shares = new Map<Arrival<ByteBatch>, readonly Share[]>();
  #isClosed = false;
  #turnEndsMs = 0;
  #wake: (() => void) | undefined;

  constructor(
    private readonly spec: { readonly explodes: boolean; readonly maxDepth: number },
    private readonly clock: Clock,
  ) {}

  /** It owns the frames, and the caller the results. It never rejects. */
  submit(frames: Frames, caller: Caller): Promise<Results> {
    const results = new Results(frames.lines.length, frames.bytes.length * 2, this.spec.explodes);
    if (results.count === 0) return Promise.resolve(results);
    return new Promise((resolve) => {
      this.#queued.push({ frames, caller, results, resolve, taken: 0, open: 0 });
      // Not at once, but when the other requests that have come are in too. That takes no timer.
      if (this.#wake !== undefined) this.clock.soon(this.#wake);
      this.#wake = undefined;
    });
  }

  async read(max: number): Promise<Arrival<ByteBatch> | undefined> {
    for (;;) {
      const isTurnOver = this.#queued.length > 0 && this.clock.now() >= this.#turnEndsMs;
      const arrival = isTurnOver ? undefined : this.#take(max);
      if (arrival !== undefined || (this.#isClosed && !isTurnOver)) return arrival;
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
  async serve(run: Run<ByteBatch>, ledger: Ledger): Promise<void> {
    for await (const parcel of run.parcels()) {
      ledger.settle(parcel);
      this.#answer(parcel);
      parcel.batch.release();
    }
  }

  #take(max: number): Arrival<ByteBatch> | undefined {
    const shares: Share[] = [];
    const pieces: Frames[] = [];
    let [end, sizeBytes, done] = [0, 0, 0];
    for (const submission of this.#queued) {
      const { frames, taken, results } = submission;
      sizeBytes += frames.bytes.length;
      if (end === max || (end > 0 && sizeBytes > JOINED_BYTES)) break;
      if (submission.caller.isGone || results.failure !== undefined) {
        submission.taken = results.count;
        this.#settle(submission, 0);
      } else {
        submission.taken = Math.min(results.count, taken + max - end);
        submission.open += submission.taken - taken;
        pieces.push(sliceFrames(frames, taken, submission.taken));
        shares.push({ submission, shift: taken - end, end: end + submission.taken - taken });
        end = shares.at(-1)!.end;
      }
      if (submission.taken === results.count) done++;
    }
    this.#queued.splice(0, done);
    if (end === 0) return undefined;
    const joined = pieces.length === 1 ? undefined : joinFrames(pieces);
    const release = (events: number): void => {
      end -= events;
      if (end === 0) this.#shares.delete(arrival);
      if (end === 0 && joined !== undefined) releaseFrames(joined);
    };
    const arrival = arrivalOfText(joined ?? pieces[0]!, { maxDepth: this.spec.maxDepth, file: undefined, release });
    this.#shares.set(arrival, shares);
    return arrival;
  }

  /** A submission's events lie side by side in a parcel, and so do their results. */
  #answer({ arrival, inputs, batch: { bytes, spans, origins }, problems }: Parcel<ByteBatch>): void {
    let [input, event] = [0, 0];
    for (const { submission, end, shift } of this.#shares.get(arrival)!) {
      const { results } = submission;
      const [firstInput, firstEvent] = [input, event];
      for (; inputs[input]! < end; input++) {
        const problem = problems.size > 0 ? problems.get(inputs[input]!) : undefined;
        const position = inputs[input]! + shift;
        if (problem instanceof Fault)
          results.rejects.set(position, rejectOfFrame(submission.frames, position, problem));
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
      if (input > firstInput) this.#settle(submission, input - firstInput);
    }
  }

  #settle(submission: Submission, events: number): void {
    submission.open -= events;
    if (submission.open > 0 || submission.taken < submission.results.count) return;
    releaseFrames(submission.frames);
    submission.resolve(submission.results);
  }
}
