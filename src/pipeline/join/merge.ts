// Two inputs through a join, as one input of results. Their events are merged by time, left first on ties, so the join
// holds no more than it must, and two files give the same bytes however fast each is read.
import type { Arrival, Input } from "../../core/batch.js";
import { upTo } from "../../core/bytes.js";
import type { Reject } from "../../core/errors.js";
import { giveBack } from "../../core/pool.js";
import type { Runtime } from "../../core/runtime.js";
import { Join, type JoinSpec } from "../../joins/join.js";
import type { Chunk } from "../../joins/results.js";
import { LEFT, otherThan, RIGHT, SIDE_NAMES, SIDES } from "../../joins/rule.js";
import { arrivalOfRejects, rejectOfFrame } from "../../records/batches/arrivals.js";
import { ByteBatch, CHECKED } from "../../records/batches/byte-batch.js";
import { Intake, type SideInput } from "./intake.js";
import type { JoinTally } from "./tally.js";

const MAX_REJECTS = 500;
const MIXED_TICK_MS = 100;

export class Merge implements Input<ByteBatch> {
  readonly #join: Join;
  readonly #intakes: readonly [Intake, Intake];
  readonly #rejects: Reject[] = [];
  /** Set once no more events will be joined. */
  #end: { readonly error?: unknown } | undefined;
  #isClosed = false;
  #workedAtMs = -Infinity;
  /** Whether a read has ended since the last wait. */
  #hasNews = false;
  #wake = (): void => {};
  readonly #onRead = (): void => {
    this.#hasNews = true;
    this.#wake();
  };

  constructor(
    spec: JoinSpec,
    [left, right]: readonly [SideInput, SideInput],
    private readonly tally: JoinTally,
    private readonly runtime: Pick<Runtime, "clock" | "memory">,
  ) {
    this.#join = new Join(spec, runtime.memory);
    this.#intakes = [
      new Intake(LEFT, left, tally.sides[LEFT]!, runtime.clock),
      new Intake(RIGHT, right, tally.sides[RIGHT]!, runtime.clock),
    ];
    tally.enter(this.#join);
  }

  /** Waits for the first events of the sides that are files, and gives them as JSON, by the sides' names. */
  async begin(): Promise<Map<string, string>> {
    const files = this.#intakes.filter(({ input }) => input.isBounded);
    await Promise.all(files.map((intake) => new Promise<void>((resolve) => intake.fill(resolve))));
    for (const { end } of files) if (end !== undefined && "error" in end) throw end.error;
    return new Map(
      files.flatMap(({ side, sample }) => (sample === undefined ? [] : [[SIDE_NAMES[side], sample] as const])),
    );
  }

  async read(max: number): Promise<Arrival<ByteBatch> | undefined> {
    for (let isStuck = false; !this.#isClosed; ) {
      const chunk = this.#join.take(max);
      if (chunk !== undefined) return arrivalOf(chunk);
      if (this.#rejects.length > 0) return arrivalOfRejects(this.#rejects.splice(0, max));
      if (this.#end !== undefined) {
        if ("error" in this.#end) throw this.#end.error;
        break;
      }
      if (isStuck) await this.#wait();
      if (!this.#isClosed) isStuck = this.#work();
    }
    return undefined;
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    for (const { input } of this.#intakes) input.events.close();
    this.tally.leave(this.#join);
    this.#join.release();
    this.#wake();
  }

  /** Joins events until there are enough results to hand on, or gives true once it must wait for a side. */
  #work(): boolean {
    const join = this.#join;
    const nowMs = this.runtime.clock.now();
    const wholeMs = Math.floor(nowMs);
    this.#workedAtMs = nowMs;
    try {
      this.#followClock(nowMs);
      while (join.settle() && this.#rejects.length < MAX_REJECTS) {
        const intake = this.#next(nowMs);
        if (intake === undefined && !this.#followClock(nowMs)) return this.#pause();
        const reject = intake?.step(join, wholeMs);
        if (reject !== undefined) this.#rejects.push(reject);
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
    for (const { side, end, input } of this.#intakes) {
      if (end !== undefined && "error" in end) throw end.error;
      if (end !== undefined) join.advance(side, Infinity);
      else if (input.timing === undefined) join.advance(side, Math.floor(nowMs));
    }
    for (const { side } of this.#intakes.filter(({ progress }) => nowMs >= progress.idleAtMs)) {
      const otherMs = join.watermarkOf(otherThan(side));
      // That the other has ended says nothing of this one's time, but how far it had come does.
      join.advance(side, otherMs < Infinity ? otherMs : this.#intakes[otherThan(side)].progress.watermarkMs);
    }
    return SIDES.some((side) => join.watermarkOf(side) > before[side]!);
  }

  #next(nowMs: number): Intake | undefined {
    const [left, right] = this.#intakes;
    if (left.hasEvent && right.hasEvent) return left.rank <= right.rank ? left : right;
    const [ready, other] = left.hasEvent ? [left, right] : [right, left];
    return ready.hasEvent && nowMs >= other.awaitedUntilMs ? ready : undefined;
  }

  #pause(): boolean {
    if (this.#intakes.every(({ end }) => end !== undefined)) this.#end = {};
    for (const intake of this.#intakes) intake.fill(this.#onRead);
    return true;
  }

  /** Until a side has been read, or the clock alone can change something. */
  async #wait(): Promise<void> {
    const { clock } = this.runtime;
    if (!this.#hasNews) {
      const dueMs = this.#dueMs();
      let cancel: (() => void) | undefined;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        if (dueMs < Infinity) cancel = clock.after(Math.max(0, Math.ceil(dueMs - clock.now())), resolve);
      });
      cancel?.();
    }
    this.#hasNews = false;
  }

  /** When the clock alone may next change something. */
  #dueMs(): number {
    const dueMs = this.#join.nextDueMs();
    // Some things are due only once the watermark has passed them. One that is overdue waits for a side in event time.
    const tickMs = dueMs >= Math.floor(this.#workedAtMs) ? dueMs + 1 : this.#workedAtMs + MIXED_TICK_MS;
    const times = this.#intakes.flatMap(({ side, progress, awaitedUntilMs, input, end }) => [
      this.#intakes[otherThan(side)].hasEvent ? awaitedUntilMs : Infinity,
      progress.idleAtMs > this.#workedAtMs ? progress.idleAtMs : Infinity,
      input.timing === undefined && end === undefined ? tickMs : Infinity,
    ]);
    return Math.min(...times);
  }
}

function arrivalOf({ bytes, spans, faults }: Chunk): Arrival<ByteBatch> {
  let held = spans.length / 2;
  return {
    batch: new ByteBatch(bytes, spans, upTo(held), faults.size === 0 ? CHECKED : { ...CHECKED, faults }),
    rejectOf: (result, fault) => rejectOfFrame({ bytes, spans }, result, fault),
    release(results) {
      held -= results;
      if (held === 0) for (const memory of [bytes, spans]) giveBack(memory);
    },
  };
}
