// Two inputs through a join, as one input of results. Their events are merged by time, left first on ties, so the join
// holds no more than it must, and two files give the same bytes however fast each is read.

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
const MIXED_TICK_MS = 100;

export class JoinDriver implements Input<ByteBatch> {
  readonly #join: Join;
  readonly #sides: readonly [JoinSide, JoinSide];
  /** The left's first. */
  readonly #readers: readonly SplitReader[];
  readonly #rejects: Reject[] = [];
  /** Set once no more events will be joined. */
  #end: { readonly error?: unknown } | undefined;
  #isFinishing = false;
  #isClosed = false;
  #workedAtMs = -Infinity;
  /** The time of the events of a side without `time`. It is a wall time, since checkpoints keep it. */
  #processingMs = 0;
  /** Whether a read has ended since the last wait. */
  #hasRead = false;
  readonly #wakeup = new Wakeup();
  readonly #onRead = (): void => {
    this.#hasRead = true;
    this.#wakeup.wake();
  };

  /** @throws SidejoinError if there is no room for what a checkpoint holds. */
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
    counters.enter(this.#join);
  }

  /** Waits for the first events of the sides that are files, and gives them as JSON, by the sides' names. */
  async begin(): Promise<Map<string, string>> {
    const files = this.#readers.filter(({ isBounded }) => isBounded);
    await Promise.all(files.map((reader) => new Promise<void>((resolve) => reader.fill(resolve))));
    for (const { end } of files) if (end !== undefined && "error" in end) throw end.error;
    return new Map(
      files.flatMap(({ side, sample }) => (sample === undefined ? [] : [[SIDE_NAMES[side], sample] as const])),
    );
  }

  async read(max: number): Promise<InputBatch<ByteBatch> | undefined> {
    for (let isStuck = false; !this.#isClosed; ) {
      const isHalting = this.#end === undefined && (this.#isFinishing || this.checkpointer?.isDue === true);
      const isSettled = isHalting && this.#join.settle();
      const inputBatch = this.#take(max);
      if (inputBatch !== undefined) return this.checkpointer?.watch(inputBatch) ?? inputBatch;
      if (this.#end !== undefined) {
        if ("error" in this.#end) throw this.#end.error;
        break;
      }
      if (isSettled) {
        if (this.#isFinishing) this.#end = {};
        await this.checkpointer?.save(this.#join, this.#sides);
      } else if (!isHalting) {
        if (isStuck) await this.#wait();
        if (!this.#isClosed) isStuck = this.#work();
      }
    }
    return undefined;
  }

  /** Joins no more events. It ends once the results so far have been taken, and a last checkpoint is written. */
  finish(): void {
    this.#isFinishing = true;
    this.#onRead();
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    for (const reader of this.#readers) reader.close();
    this.checkpointer?.stop();
    this.counters.leave(this.#join);
    this.#join.release();
    this.#wakeup.wake();
  }

  #take(max: number): InputBatch<ByteBatch> | undefined {
    const chunk = this.#join.take(max);
    if (chunk !== undefined) return arrivalOf(chunk);
    return this.#rejects.length > 0 ? createRejectBatch(this.#rejects.splice(0, max)) : undefined;
  }

  /** Joins events until there are enough results to hand on, or gives true once it must wait for a side. */
  #work(): boolean {
    const join = this.#join;
    const nowMs = this.runtime.clock.now();
    this.#workedAtMs = nowMs;
    // The wall clock may have been set back, also since a checkpoint.
    const watermarks = this.#sides.flatMap(({ side, isByClock }) => (isByClock ? join.watermarkOf(side) : []));
    this.#processingMs = Math.max(Math.floor(this.runtime.clock.wallTime()), ...watermarks.filter(Number.isFinite));
    try {
      this.#followClock(nowMs);
      while (join.settle() && this.#rejects.length < MAX_REJECTS) {
        const reader = this.#next(nowMs);
        if (reader === undefined) {
          if (this.#followClock(nowMs)) continue;
          return this.#pause();
        }
        const reject = reader.step(join, this.#processingMs);
        if (reject !== undefined) this.#rejects.push(reject);
        join.advance(reader.side, this.#sides[reader.side].watermarkAt(nowMs));
      }
    } catch (error) {
      this.#end = { error };
    }
    return false;
  }

  /** Moves the watermarks that move without events, and says whether any did. */
  #followClock(nowMs: number): boolean {
    const join = this.#join;
    const before = SIDES.map((side) => join.watermarkOf(side));
    for (const { end } of this.#readers) if (end !== undefined && "error" in end) throw end.error;
    for (const one of this.#sides)
      join.advance(one.side, one.hasEnded ? Infinity : one.isByClock ? this.#processingMs : one.watermarkAt(nowMs));
    for (const { side } of this.#sides.filter((one) => one.isIdleAt(nowMs))) {
      const otherMs = join.watermarkOf(otherSide(side));
      // That the other has ended says nothing of this one's time, but how far it had come does.
      join.advance(side, otherMs < Infinity ? otherMs : this.#sides[otherSide(side)].watermarkAt(nowMs));
    }
    return SIDES.some((side) => join.watermarkOf(side) > before[side]!);
  }

  /** The one with the earliest event, unless one that has none is to be waited for. */
  #next(nowMs: number): SplitReader | undefined {
    let first: SplitReader | undefined;
    let firstRank = Infinity;
    for (const reader of this.#readers) {
      if (!reader.hasEvent) {
        if (nowMs < reader.awaitedUntilMs(this.#isCrowded)) return undefined;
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
  get #isCrowded(): boolean {
    return this.#join.sizeBytes > this.runtime.memory.availableBytes;
  }

  #pause(): boolean {
    if (this.#sides.every(({ hasEnded }) => hasEnded)) this.#end = {};
    for (const reader of this.#readers) reader.fill(this.#onRead);
    return true;
  }

  /** Until a side has been read, or the clock alone can change something. */
  async #wait(): Promise<void> {
    const { clock } = this.runtime;
    if (!this.#hasRead) {
      const dueMs = this.#dueMs();
      const cancel =
        dueMs < Infinity ? clock.after(Math.max(0, Math.ceil(dueMs - clock.now())), this.#wakeup.wake) : undefined;
      await this.#wakeup.sleep();
      cancel?.();
    }
    this.#hasRead = false;
  }

  /** When the clock alone may next change something. */
  #dueMs(): number {
    const dueMs = this.#join.nextDueMs();
    // Some things are due only once the watermark has passed them. One that is overdue waits for a side in event time.
    const tickMs = this.#workedAtMs + (dueMs >= this.#processingMs ? dueMs + 1 - this.#processingMs : MIXED_TICK_MS);
    const isHeldUp = this.#readers.some(({ hasEvent }) => hasEvent);
    const times = this.#readers.flatMap((reader) => [
      isHeldUp && !reader.hasEvent ? reader.awaitedUntilMs(this.#isCrowded) : Infinity,
      reader.progress.idleAtMs,
    ]);
    return Math.min(
      ...times.filter((timeMs) => timeMs > this.#workedAtMs),
      this.#sides.some(({ isByClock, hasEnded }) => isByClock && !hasEnded) ? tickMs : Infinity,
      this.checkpointer?.dueMs ?? Infinity,
    );
  }
}

function arrivalOf({ bytes, spans, faults }: ResultChunk): InputBatch<ByteBatch> {
  const count = spans.length / 2;
  return {
    count,
    batch: new ByteBatch(bytes, spans, upTo(count), { ...VALIDATED, faults }),
    createReject: (result, fault) => createFrameReject({ bytes, spans }, result, fault),
    release: createCountdown(count, () => [bytes, spans].forEach(giveBack)),
  };
}
