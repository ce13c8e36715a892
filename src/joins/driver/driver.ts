// Feeds two inputs through a join, and is itself the input of the results. Events are merged by time, left first on
// ties, so the join holds no more than it must, and two files give the same bytes however fast each is read.

import { upTo } from "../../base/bytes.js";
import type { Reject } from "../../base/errors.js";
import { giveBack } from "../../base/pool.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { Wakeup } from "../../base/wakeup.js";
import { ByteBatch, VALIDATED } from "../../batches/byte-batch.js";
import { createCountdown, createFrameReject, createRejectBatch } from "../../batches/input-batches.js";
import type { InputBatch } from "../../model/batch.js";
import type { Input } from "../../model/io.js";
import { Join, type JoinSpec } from "../join.js";
import type { ResultChunk } from "../results.js";
import { LEFT, otherSide, RIGHT, SIDE_NAMES, SIDES } from "../strategies/strategy.js";
import type { Checkpointer } from "./checkpointer.js";
import type { JoinCounters } from "./counters.js";
import { JoinSide, type SideInput } from "./side.js";
import type { SplitReader } from "./split-reader.js";

const MAX_REJECTS = 500;
/** How often an overdue timer is checked, when one side is in processing time and the other in event time. */
const MIXED_TICK_MS = 100;

export class JoinDriver implements Input<ByteBatch> {
  readonly #join: Join;
  readonly #sides: readonly [JoinSide, JoinSide];
  /** The readers of both sides, with the left side's first. */
  readonly #readers: readonly SplitReader[];
  readonly #rejects: Reject[] = [];
  /** Set once no more events will be joined. */
  #end: { readonly error?: unknown } | undefined;
  #isFinishing = false;
  #isClosed = false;
  #joinedAtMs = -Infinity;
  /** The processing time, for the events of a side without `time`. It is wall time, since checkpoints store it. */
  #processingMs = 0;
  /** Whether a read has ended since the last wait. */
  #hasRead = false;
  readonly #wakeup = new Wakeup();
  readonly #onRead = (): void => {
    this.#hasRead = true;
    this.#wakeup.wake();
  };

  /** @throws SidejoinError if the checkpoint's state does not fit in memory. */
  constructor(
    spec: JoinSpec,
    [left, right]: readonly [SideInput, SideInput],
    private readonly counters: JoinCounters,
    private readonly runtime: Pick<RuntimeContext, "clock" | "memory">,
    private readonly checkpointer?: Checkpointer,
  ) {
    this.#join = new Join(spec, runtime.memory);
    this.#sides = [
      new JoinSide(LEFT, left, counters.sides[LEFT]!, runtime.clock),
      new JoinSide(RIGHT, right, counters.sides[RIGHT]!, runtime.clock),
    ];
    this.#readers = this.#sides.flatMap(({ readers }) => readers);
    checkpointer?.restore(this.#join, this.#sides);
    counters.register(this.#join);
  }

  /** Resolves to the first event of each bounded side, as JSON, by the side's name. */
  async peek(): Promise<Map<string, string>> {
    const files = this.#readers.filter(({ isBounded }) => isBounded);
    await Promise.all(files.map((reader) => new Promise<void>((resolve) => reader.startRead(resolve))));
    for (const { end } of files) if (end !== undefined && "error" in end) throw end.error;
    const sampled = files.filter(({ sample }) => sample !== undefined);
    return new Map(sampled.map(({ side, sample }) => [SIDE_NAMES[side], sample!]));
  }

  async read(max: number): Promise<InputBatch<ByteBatch> | undefined> {
    for (let mustWait = false; !this.#isClosed; ) {
      const isHalting = this.#end === undefined && (this.#isFinishing || this.checkpointer?.isDue === true);
      const isSettled = isHalting && this.#join.settle();
      const inputBatch = this.#take(max);
      if (inputBatch !== undefined) return this.checkpointer?.track(inputBatch) ?? inputBatch;
      if (this.#end !== undefined) {
        if ("error" in this.#end) throw this.#end.error;
        break;
      }
      if (isSettled) {
        if (this.#isFinishing) this.#end = {};
        await this.checkpointer?.save(this.#join, this.#sides);
      } else if (!isHalting) {
        if (mustWait) await this.#wait();
        if (!this.#isClosed) mustWait = this.#joinEvents();
      }
    }
    return undefined;
  }

  /** Stops joining. The input ends once the results so far have been taken and a last checkpoint is written. */
  finish(): void {
    this.#isFinishing = true;
    this.#onRead();
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    for (const reader of this.#readers) reader.close();
    this.checkpointer?.stop();
    this.counters.unregister(this.#join);
    this.#join.release();
    this.#wakeup.wake();
  }

  #take(max: number): InputBatch<ByteBatch> | undefined {
    const chunk = this.#join.take(max);
    if (chunk !== undefined) return createResultBatch(chunk);
    return this.#rejects.length > 0 ? createRejectBatch(this.#rejects.splice(0, max)) : undefined;
  }

  /** Joins events until there are enough results to hand on. Returns true if the driver must wait for a side. */
  #joinEvents(): boolean {
    const join = this.#join;
    const nowMs = this.runtime.clock.now();
    this.#joinedAtMs = nowMs;
    // The wall clock may have been set back, also since a checkpoint.
    const watermarks = this.#sides.filter((one) => one.isProcessingTime).map(({ side }) => join.watermarkOf(side));
    this.#processingMs = Math.max(Math.floor(this.runtime.clock.wallTime()), ...watermarks.filter(Number.isFinite));
    try {
      this.#advanceWatermarks(nowMs);
      while (join.settle() && this.#rejects.length < MAX_REJECTS) {
        const reader = this.#findNextReader(nowMs);
        if (reader === undefined) {
          if (this.#advanceWatermarks(nowMs)) continue;
          if (this.#sides.every(({ hasEnded }) => hasEnded)) this.#end = {};
          for (const other of this.#readers) other.startRead(this.#onRead);
          return true;
        }
        const reject = reader.joinNext(join, this.#processingMs);
        if (reject !== undefined) this.#rejects.push(reject);
        join.advance(reader.side, this.#sides[reader.side].watermarkAt(nowMs));
      }
    } catch (error) {
      this.#end = { error };
    }
    return false;
  }

  /** Advances the watermarks of ended, idle and processing-time sides. Returns whether any watermark moved. */
  #advanceWatermarks(nowMs: number): boolean {
    const join = this.#join;
    const before = SIDES.map((side) => join.watermarkOf(side));
    for (const { end } of this.#readers) if (end !== undefined && "error" in end) throw end.error;
    for (const one of this.#sides)
      if (one.hasEnded) join.advance(one.side, Infinity);
      else join.advance(one.side, one.isProcessingTime ? this.#processingMs : one.watermarkAt(nowMs));
    for (const { side } of this.#sides.filter((one) => one.isIdleAt(nowMs))) {
      const otherMs = join.watermarkOf(otherSide(side));
      // An idle side follows the other side. If that has ended, use the watermark that its events reached.
      join.advance(side, otherMs < Infinity ? otherMs : this.#sides[otherSide(side)].watermarkAt(nowMs));
    }
    return SIDES.some((side) => join.watermarkOf(side) > before[side]!);
  }

  /** Returns the reader with the earliest event, or undefined if a reader without one must be waited for. */
  #findNextReader(nowMs: number): SplitReader | undefined {
    let first: SplitReader | undefined;
    let firstRank = Infinity;
    for (const reader of this.#readers) {
      if (!reader.hasEvent) {
        if (nowMs < reader.waitUntilMs(this.#isMemoryLow)) return undefined;
        continue;
      }
      const { rank } = reader;
      if (rank >= firstRank) continue;
      first = reader;
      firstRank = rank;
    }
    return first;
  }

  /** Whether a side that runs ahead could soon fill the memory. */
  get #isMemoryLow(): boolean {
    return this.#join.sizeBytes > this.runtime.memory.availableBytes;
  }

  /** Resolves once a read has ended, or the passing of time alone can change something. */
  async #wait(): Promise<void> {
    const { clock } = this.runtime;
    if (!this.#hasRead) {
      const wakeMs = this.#computeWakeMs();
      const cancel =
        wakeMs < Infinity ? clock.after(Math.max(0, Math.ceil(wakeMs - clock.now())), this.#wakeup.wake) : undefined;
      await this.#wakeup.sleep();
      cancel?.();
    }
    this.#hasRead = false;
  }

  /** Returns the clock time at which a timer, an idle timeout or a checkpoint may next be due. */
  #computeWakeMs(): number {
    const dueMs = this.#join.nextDueMs();
    // Some timers fire only after their time, hence the extra 1 ms. An overdue one waits for an event-time side.
    const tickMs = this.#joinedAtMs + (dueMs >= this.#processingMs ? dueMs + 1 - this.#processingMs : MIXED_TICK_MS);
    const isHeldUp = this.#readers.some(({ hasEvent }) => hasEvent);
    const times = this.#readers.flatMap((reader) => [
      isHeldUp && !reader.hasEvent ? reader.waitUntilMs(this.#isMemoryLow) : Infinity,
      reader.watermark.idleAtMs,
    ]);
    return Math.min(
      ...times.filter((timeMs) => timeMs > this.#joinedAtMs),
      this.#sides.some(({ isProcessingTime, hasEnded }) => isProcessingTime && !hasEnded) ? tickMs : Infinity,
      this.checkpointer?.dueMs ?? Infinity,
    );
  }
}

function createResultBatch({ bytes, spans, faults }: ResultChunk): InputBatch<ByteBatch> {
  const count = spans.length / 2;
  return {
    count,
    batch: new ByteBatch(bytes, spans, upTo(count), { ...VALIDATED, faults }),
    createReject: (result, fault) => createFrameReject({ bytes, spans }, result, fault),
    release: createCountdown(count, () => [bytes, spans].forEach(giveBack)),
  };
}
