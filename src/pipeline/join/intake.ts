// One side of a join on its way in: the events that have been read and not yet joined, and how far its time has come.
import type { Arrival, Input } from "../../core/batch.js";
import type { Clock } from "../../core/clock.js";
import { createReject, Fault, type Reject } from "../../core/errors.js";
import { keyAt } from "../../core/key.js";
import { Op } from "../../core/row.js";
import { Status } from "../../core/status.js";
import { formatTime } from "../../core/time/reader.js";
import { Progress } from "../../core/time/watermark.js";
import { exactDuration } from "../../core/units.js";
import type { Join } from "../../joins/join.js";
import { LEFT, SIDE_NAMES, type Side } from "../../joins/rule.js";
import type { ByteBatch } from "../../records/batches/byte-batch.js";
import type { ReadEvents, SideReader } from "./side-events.js";
import type { SideCounts } from "./tally.js";

export interface SideInput {
  readonly events: Input<ByteBatch>;
  /** Whether all its events are there to be read, as a file's are. Then it is never idle, and always worth waiting for. */
  readonly isBounded: boolean;
  readonly reader: SideReader;
  /** Undefined in processing time. */
  readonly timing: Progress["policy"] | undefined;
}

const MAX_EVENTS = 2000;
/** A live side that has been silent for this long has no backlog, so the other is not held back for it. */
const PATIENCE_MS = 10;

export class Intake {
  /** Set once its input has ended, or failed. */
  end: { readonly error?: unknown } | undefined;
  readonly progress: Progress;
  #batch: { readonly arrival: Arrival<ByteBatch>; readonly events: ReadEvents; readonly cameAtMs: number } | undefined;
  #next = 0;
  /** By the clock, since when it has been waited for. Infinity while it is not. */
  #readingSinceMs = Infinity;

  constructor(
    readonly side: Side,
    readonly input: SideInput,
    private readonly counts: SideCounts,
    private readonly clock: Clock,
  ) {
    this.progress = new Progress(input.timing ?? { maxDelay: 0, idleTimeout: Infinity });
  }

  get hasEvent(): boolean {
    return this.#batch !== undefined;
  }

  /** The first event that it has read, as JSON. */
  get sample(): string | undefined {
    const { bytes, spans, faults } = this.#batch?.events ?? {};
    return faults?.has(0) === false ? bytes!.toString("utf8", spans![0], spans![1]) : undefined;
  }

  /** Where its next event stands in the merging. Without times, a file comes before anything else, the right one first. */
  get rank(): number {
    const { events, cameAtMs } = this.#batch!;
    if (events.times === undefined)
      return !this.input.isBounded ? cameAtMs : this.side === LEFT ? -Number.MAX_VALUE : -Infinity;
    const timeMs = events.times[this.#next]!;
    return Number.isNaN(timeMs) ? -Infinity : timeMs;
  }

  /** By the clock, until when the other side is held back while this one has no event. */
  get awaitedUntilMs(): number {
    if (this.end !== undefined) return -Infinity;
    return this.input.isBounded ? Infinity : this.input.timing ? this.#readingSinceMs + PATIENCE_MS : -Infinity;
  }

  /** Starts a read, unless it has an event, has ended, or is being read. */
  fill(onRead: () => void): void {
    if (this.hasEvent || this.end !== undefined || this.#readingSinceMs < Infinity) return;
    this.#readingSinceMs = this.clock.now();
    if (!this.input.isBounded) this.progress.quietSinceMs = this.#readingSinceMs;
    void this.#read().then(onRead);
  }

  /** Gives its next event to a join that has settled, or else gives the event's reject. */
  step(join: Join, nowMs: number): Reject | undefined {
    const { arrival, events } = this.#batch!;
    const event = this.#next++;
    const fault = events.ops?.[event] === Op.none ? undefined : this.#admit(join, events, event, nowMs);
    const reject = fault && arrival.rejectOf(events.recordOf(event), fault);
    if (this.#next === events.count) this.#release();
    return reject && createReject({ ...reject._error, side: SIDE_NAMES[this.side] }, reject._input);
  }

  #admit(join: Join, events: ReadEvents, event: number, nowMs: number): Fault | undefined {
    const { side, counts, progress } = this;
    const timeMs = events.times === undefined ? nowMs : events.times[event]!;
    const op = events.ops?.[event];
    // A delete has the time of the row that it deletes, if any, and dropping it would leave that row for ever.
    const isLate = timeMs < join.watermarkOf(side) && op !== Op.delete && op !== Op.truncate;
    const fault =
      (events.faults.size > 0 ? events.faults.get(event) : undefined) ??
      (isLate ? this.#late(timeMs, join) : undefined);
    counts.in++;
    if (fault !== undefined) {
      counts.rejected++;
      return fault;
    }
    if (counts.sampleKey === undefined && events.statuses[event] === Status.waiting) {
      counts.sampleKey = keyAt(events.keys.bytes, events.keys.bounds[event]!, events.keys.bounds[event + 1]!);
    }
    join.add(side, events, event, timeMs);
    progress.observe(timeMs);
    join.advance(side, progress.watermarkMs);
    return undefined;
  }

  #late(timeMs: number, join: Join): Fault {
    const [name, watermarkMs] = [SIDE_NAMES[this.side], join.watermarkOf(this.side)];
    const { highestMs, policy } = this.progress;
    const problem = `Its time, ${formatTime(timeMs)}, is behind the ${name} side's watermark, ${formatTime(watermarkMs)}`;
    const fix =
      timeMs < this.progress.watermarkMs
        ? `. A maxDelay of ${exactDuration(highestMs - timeMs)} would have admitted it.`
        : `, which followed the other side's while this one was idle. Raise its idleTimeout (${exactDuration(policy.idleTimeout)}).`;
    this.counts.late++;
    return new Fault("late", problem + fix);
  }

  async #read(): Promise<void> {
    try {
      while (!this.hasEvent && this.end === undefined) {
        const arrival = await this.input.events.read(MAX_EVENTS);
        if (arrival === undefined) this.end = {};
        else this.#batch = { arrival, events: this.input.reader.read(arrival.batch), cameAtMs: this.clock.now() };
        // A change log's records may be about no rows.
        if (this.#batch?.events.count === 0) this.#release();
      }
    } catch (error) {
      this.end = { error };
    }
    this.#readingSinceMs = Infinity;
    this.progress.quietSinceMs = Infinity;
  }

  #release(): void {
    const { arrival, events } = this.#batch!;
    events.release();
    arrival.release(arrival.batch.count);
    this.#batch = undefined;
    this.#next = 0;
  }
}
