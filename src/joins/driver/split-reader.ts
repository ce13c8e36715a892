// Reads one split of a join's side. It buffers the events that are not yet joined, and tracks the split's watermark.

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
import type { DecodedEvents, SideDecoder } from "./side-decoder.js";

export interface SideOptions {
  readonly decoder: SideDecoder;
  /** The watermark policy. Undefined in processing time. */
  readonly policy: PartitionWatermark["policy"] | undefined;
}

export interface Split {
  readonly events: Input<ByteBatch>;
  /** Whether all events are already there, as in a file. Such a split is never idle, and is always waited for. */
  readonly isBounded: boolean;
  /** Whether the join waits for the split's first event, however long that takes. */
  readonly holdsStart?: boolean;
  /** Set for a partition of a log, which knows whether more is coming. A read ends whenever that changes. */
  readonly log?: PartitionInput["state"];
}

const MAX_EVENTS = 2000;
/** A live side that is silent for this long has no events queued, so the other side is not held back for it. */
const SILENT_AFTER_MS = 10;

export class SplitReader {
  /** Set once the input has ended or failed. */
  end: { readonly error?: unknown } | undefined;
  readonly watermark: PartitionWatermark;
  #batch: { inputBatch: InputBatch<ByteBatch>; events: DecodedEvents; readAtMs: number } | undefined;
  #next = 0;
  /** In a log, the offset after the last batch that has been fully joined. */
  #offset: number;
  #holdsStart: boolean;
  readonly isBounded: boolean;
  /** The clock time at which the current read began. Infinity while there is none. */
  #readingSinceMs = Infinity;

  constructor(
    readonly side: Side,
    private readonly split: Split,
    private readonly options: SideOptions,
    private readonly counts: SideCounts,
    private readonly clock: Clock,
  ) {
    this.watermark = new PartitionWatermark(options.policy ?? { maxDelay: 0, idleTimeout: Infinity });
    this.isBounded = split.isBounded;
    this.#offset = split.log?.position ?? 0;
    this.#holdsStart = split.holdsStart === true && options.policy !== undefined;
  }

  get hasEvent(): boolean {
    return this.#batch !== undefined;
  }

  /** In a log, the partition and offset of the next event. */
  get position(): { readonly partition: number; readonly offset: number } {
    const { inputBatch, events } = this.#batch ?? {};
    const offset = inputBatch?.records?.offsets[events!.recordOf(this.#next)] ?? this.#offset;
    return { partition: this.split.log!.partition, offset };
  }

  /** The first event of the buffered batch as JSON, if it is valid. */
  get sample(): string | undefined {
    const events = this.#batch?.events;
    if (events === undefined || events.faults.has(0)) return undefined;
    return events.bytes.toString("utf8", events.spans[0], events.spans[1]);
  }

  /** The next event's sort key in the merge. Without event times, files come first, the right before the left. */
  get rank(): number {
    const { events, readAtMs } = this.#batch!;
    if (events.times === undefined)
      return !this.isBounded ? readAtMs : this.side === LEFT ? -Number.MAX_VALUE : -Infinity;
    const timeMs = events.times[this.#next]!;
    return Number.isNaN(timeMs) ? -Infinity : timeMs;
  }

  /**
   * Returns the clock time until which the other splits are held back while this one has no event. When memory is low,
   * they wait until this split is idle.
   */
  waitUntilMs(isMemoryLow: boolean): number {
    const { log } = this.split;
    if (this.end !== undefined) return -Infinity;
    if (this.isBounded || this.#holdsStart) return Infinity;
    if (this.options.policy === undefined) return -Infinity;
    if (isMemoryLow) return this.watermark.idleAtMs;
    if (log === undefined) return this.#readingSinceMs + SILENT_AFTER_MS;
    return log.isBehind || log.position > this.#offset ? Infinity : -Infinity;
  }

  /** Starts a read, unless the split has an event, has ended, or is already being read. */
  startRead(onRead: () => void): void {
    if (this.hasEvent || this.end !== undefined || this.#readingSinceMs < Infinity) return;
    this.#readingSinceMs = this.clock.now();
    if (!this.isBounded && !this.#holdsStart && this.split.log?.isCaughtUp !== false)
      this.watermark.quietSinceMs = this.#readingSinceMs;
    void this.#read().then(onRead);
  }

  /** Adds the next event to a join, which must have settled. Returns a reject if the event is late or invalid. */
  joinNext(join: Join, nowMs: number): Reject | undefined {
    const { inputBatch, events } = this.#batch!;
    const event = this.#next++;
    const isSkipped = events.ops !== undefined && this.#shouldSkip(join, events, event);
    const fault = isSkipped ? undefined : this.#admit(join, events, event, nowMs);
    const reject = fault && inputBatch.createReject(events.recordOf(event), fault);
    this.#moveOn();
    return reject && createReject({ ...reject._error, side: SIDE_NAMES[this.side] }, reject._input);
  }

  close(): void {
    this.split.events.close();
  }

  /**
   * Returns whether to skip a change. An update of a row's key is a delete and an insert. If the insert is late, the
   * delete must not happen.
   */
  #shouldSkip(join: Join, { ops, times, count, recordOf }: DecodedEvents, event: number): boolean {
    if (ops![event] !== Op.delete) return ops![event] === Op.none;
    const isMove = event + 1 < count && ops![event + 1] === Op.upsert && recordOf(event) === recordOf(event + 1);
    return isMove && times !== undefined && times[event + 1]! < join.watermarkOf(this.side);
  }

  #admit(join: Join, events: DecodedEvents, event: number, nowMs: number): RecordError | undefined {
    const { side, counts, watermark } = this;
    const timeMs = events.times === undefined ? nowMs : events.times[event]!;
    const op = events.ops?.[event];
    // A delete is never late. It has its row's time, if any, and dropping it would leave that row for ever.
    const isLate = timeMs < join.watermarkOf(side) && op !== Op.delete && op !== Op.truncate;
    const invalid = events.faults.size > 0 ? events.faults.get(event) : undefined;
    const fault = invalid ?? (isLate ? this.#createLateError(timeMs, join) : undefined);
    counts.in++;
    if (fault !== undefined) {
      counts.rejected++;
      return fault;
    }
    if (join.matches === 0 && events.statuses[event] === HAS_KEY && op !== Op.delete) {
      const key = keyAt(events.keys.bytes, events.keys.bounds[event]!, events.keys.bounds[event + 1]!);
      counts.samples.add(side, key, timeMs);
    }
    join.add(side, events, event, timeMs);
    watermark.observe(timeMs);
    return undefined;
  }

  #createLateError(timeMs: number, join: Join): RecordError {
    const [name, watermarkTime] = [SIDE_NAMES[this.side], formatTime(join.watermarkOf(this.side))];
    const { highestMs, policy } = this.watermark;
    const problem = `Its time, ${formatTime(timeMs)}, is behind the ${name} side's watermark, ${watermarkTime}`;
    const idleFix = "which advanced while its input was idle. Raise its idleTimeout";
    const fix =
      timeMs < this.watermark.watermarkMs
        ? `. A maxDelay of ${formatExactDuration(highestMs - timeMs)} would have admitted it.`
        : `, ${idleFix} (${formatExactDuration(policy.idleTimeout)}).`;
    this.counts.late++;
    return new RecordError("late", problem + fix);
  }

  async #read(): Promise<void> {
    try {
      const inputBatch = await this.split.events.read(MAX_EVENTS);
      if (inputBatch === undefined) this.end = {};
      else this.#batch = { inputBatch, events: this.options.decoder.read(inputBatch), readAtMs: this.clock.wallTime() };
      if (this.hasEvent) this.#moveOn();
      this.#holdsStart = false;
    } catch (error) {
      this.end = { error };
    }
    this.#readingSinceMs = Infinity;
    this.watermark.quietSinceMs = Infinity;
  }

  /**
   * Releases a finished batch, or advances the watermark to the next event's time, which cannot make that event late.
   * Otherwise all the other side's earlier events would be held in the meantime, however long the gap.
   */
  #moveOn(): void {
    const { count, times, faults, ops } = this.#batch!.events;
    const next = this.#next;
    if (next === count) this.#release();
    else if (times !== undefined && ops === undefined && (faults.size === 0 || !faults.has(next)))
      this.watermark.observe(times[next]!);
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
