// One part of a join's side on its way in: the events that have been read and not yet joined, and how far its time has come.

import type { Clock } from "../../base/clock.js";
import { createReject, RecordError, type Reject } from "../../base/errors.js";
import { formatTime } from "../../base/time/reader.js";
import { PartitionWatermark } from "../../base/time/watermark.js";
import { formatExactDuration } from "../../base/units.js";
import type { ByteBatch } from "../../batches/byte-batch.js";
import type { InputBatch } from "../../model/batch.js";
import type { Input } from "../../model/io.js";
import { keyAt } from "../../model/key.js";
import { Op } from "../../model/row.js";
import { HAS_KEY } from "../../model/status.js";
import type { PartitionInput } from "../../streams/contract.js";
import type { Join } from "../join.js";
import { LEFT, SIDE_NAMES, type Side } from "../strategies/strategy.js";
import type { SideCounts } from "./counters.js";
import type { DecodedEvents, SideDecoder } from "./side-events.js";

export interface SideOptions {
  readonly reader: SideDecoder;
  /** Undefined in processing time. */
  readonly timing: PartitionWatermark["policy"] | undefined;
}

export interface Split {
  readonly events: Input<ByteBatch>;
  /** Whether all its events are there to be read, as a file's are. Then it is never idle, and always worth waiting for. */
  readonly isBounded: boolean;
  /** Whether it is to be waited for until its first event, however long that takes. */
  readonly holdsStart?: boolean;
  /** If it is a partition of a log, which knows whether more is coming. A read ends whenever that changes. */
  readonly log?: PartitionInput["state"];
}

const MAX_EVENTS = 2000;
/** A live side that has been silent for this long has no backlog, so the other is not held back for it. */
const SILENT_AFTER_MS = 10;

export class SplitReader {
  /** Set once its input has ended, or failed. */
  end: { readonly error?: unknown } | undefined;
  readonly progress: PartitionWatermark;
  #batch:
    | { readonly inputBatch: InputBatch<ByteBatch>; readonly events: DecodedEvents; readonly cameAtMs: number }
    | undefined;
  #next = 0;
  /** In a log, that after the last batch that is done with. */
  #offset: number;
  #holdsStart: boolean;
  readonly isBounded: boolean;
  /** By the clock, since when it has been waited for. Infinity while it is not. */
  #readingSinceMs = Infinity;

  constructor(
    readonly side: Side,
    private readonly part: Split,
    private readonly reading: SideOptions,
    private readonly counts: SideCounts,
    private readonly clock: Clock,
  ) {
    this.progress = new PartitionWatermark(reading.timing ?? { maxDelay: 0, idleTimeout: Infinity });
    this.isBounded = part.isBounded;
    this.#offset = part.log?.position ?? 0;
    this.#holdsStart = part.holdsStart === true && reading.timing !== undefined;
  }

  get hasEvent(): boolean {
    return this.#batch !== undefined;
  }

  /** In a log, where its next event is. */
  get place(): { readonly partition: number; readonly offset: number } {
    const { inputBatch, events } = this.#batch ?? {};
    return {
      partition: this.part.log!.partition,
      offset: inputBatch?.records?.offsets[events!.recordOf(this.#next)] ?? this.#offset,
    };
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
      return !this.isBounded ? cameAtMs : this.side === LEFT ? -Number.MAX_VALUE : -Infinity;
    const timeMs = events.times[this.#next]!;
    return Number.isNaN(timeMs) ? -Infinity : timeMs;
  }

  /** By the clock, until when the others are held back while it has no event. If it `isCrowded`, that is until it is idle. */
  awaitedUntilMs(isCrowded: boolean): number {
    const { log } = this.part;
    if (this.end !== undefined) return -Infinity;
    if (this.isBounded || this.#holdsStart) return Infinity;
    if (this.reading.timing === undefined) return -Infinity;
    if (isCrowded) return this.progress.idleAtMs;
    if (log === undefined) return this.#readingSinceMs + SILENT_AFTER_MS;
    return log.isBehind || log.position > this.#offset ? Infinity : -Infinity;
  }

  /** Starts a read, unless it has an event, has ended, or is being read. */
  fill(onRead: () => void): void {
    if (this.hasEvent || this.end !== undefined || this.#readingSinceMs < Infinity) return;
    this.#readingSinceMs = this.clock.now();
    if (!this.isBounded && !this.#holdsStart && this.part.log?.isCaughtUp !== false)
      this.progress.quietSinceMs = this.#readingSinceMs;
    void this.#read().then(onRead);
  }

  /** Gives its next event to a join that has settled, or else gives the event's reject. */
  step(join: Join, nowMs: number): Reject | undefined {
    const { inputBatch, events } = this.#batch!;
    const event = this.#next++;
    const fault =
      events.ops !== undefined && this.#isVoid(join, events, event)
        ? undefined
        : this.#admit(join, events, event, nowMs);
    const reject = fault && inputBatch.createReject(events.recordOf(event), fault);
    this.#moveOn();
    return reject && createReject({ ...reject._error, side: SIDE_NAMES[this.side] }, reject._input);
  }

  close(): void {
    this.part.events.close();
  }

  /** An update that changes a row's key is a delete and an insert. If the second is late, the first must not happen. */
  #isVoid(join: Join, { ops, times, count, recordOf }: DecodedEvents, event: number): boolean {
    if (ops![event] !== Op.delete) return ops![event] === Op.none;
    const isMove = event + 1 < count && ops![event + 1] === Op.upsert && recordOf(event) === recordOf(event + 1);
    return isMove && times !== undefined && times[event + 1]! < join.watermarkOf(this.side);
  }

  #admit(join: Join, events: DecodedEvents, event: number, nowMs: number): RecordError | undefined {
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
    if (join.matches === 0 && events.statuses[event] === HAS_KEY && events.ops?.[event] !== Op.delete) {
      const key = keyAt(events.keys.bytes, events.keys.bounds[event]!, events.keys.bounds[event + 1]!);
      counts.samples.add(side, key, timeMs);
    }
    join.add(side, events, event, timeMs);
    progress.observe(timeMs);
    return undefined;
  }

  #late(timeMs: number, join: Join): RecordError {
    const [name, watermarkMs] = [SIDE_NAMES[this.side], join.watermarkOf(this.side)];
    const { highestMs, policy } = this.progress;
    const problem = `Its time, ${formatTime(timeMs)}, is behind the ${name} side's watermark, ${formatTime(watermarkMs)}`;
    const fix =
      timeMs < this.progress.watermarkMs
        ? `. A maxDelay of ${formatExactDuration(highestMs - timeMs)} would have admitted it.`
        : `, which went on while its input was idle. Raise its idleTimeout (${formatExactDuration(policy.idleTimeout)}).`;
    this.counts.late++;
    return new RecordError("late", problem + fix);
  }

  async #read(): Promise<void> {
    try {
      const inputBatch = await this.part.events.read(MAX_EVENTS);
      if (inputBatch === undefined) this.end = {};
      else this.#batch = { inputBatch, events: this.reading.reader.read(inputBatch), cameAtMs: this.clock.wallTime() };
      if (this.hasEvent) this.#moveOn();
      this.#holdsStart = false;
    } catch (error) {
      this.end = { error };
    }
    this.#readingSinceMs = Infinity;
    this.progress.quietSinceMs = Infinity;
  }

  /**
   * An event's time counts as soon as it is next, since it cannot make itself late. Otherwise all that the other side
   * has before it would be held meanwhile, however long the gap.
   */
  #moveOn(): void {
    const { count, times, faults, ops } = this.#batch!.events;
    const next = this.#next;
    if (next === count) this.#release();
    else if (times !== undefined && ops === undefined && !(faults.size > 0 && faults.has(next)))
      this.progress.observe(times[next]!);
  }

  #release(): void {
    const { inputBatch, events } = this.#batch!;
    this.#offset = inputBatch.records?.nextOffset ?? 0;
    events.release();
    inputBatch.release(inputBatch.count);
    this.#batch = undefined;
    this.#next = 0;
  }
}
