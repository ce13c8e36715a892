// A join of any kind, as its user sees it. It is given events and watermarks, and results are taken from it:
//
//   while (there is an event && join.settle()) join.add(…);
//   for (let chunk; (chunk = join.take(n)); ) …
import { SidejoinError } from "../base/errors.js";
import type { MemoryBudget } from "../base/memory-budget.js";
import { formatSize } from "../base/units.js";
import { count } from "../base/wording.js";
import { formatKey } from "../model/key.js";
import type { ResultChunk } from "./results.js";
import { JoinState } from "./state/join-state.js";
import type { Outcomes } from "./state/records.js";
import { addPiece, serializeState } from "./state/snapshot.js";
import { IntervalJoin } from "./strategies/interval.js";
import type { JoinKind } from "./strategies/options.js";
import { PairJoin } from "./strategies/pair.js";
import { RegularJoin } from "./strategies/regular.js";
import { type JoinStrategy, LEFT, RIGHT, type Side, type SideEvents } from "./strategies/strategy.js";
import { WindowedJoin } from "./strategies/windowed.js";

export interface JoinSpec {
  readonly kind: JoinKind;
  /** By side, whether it is a change log. */
  readonly changing: readonly boolean[];
}

/** With its pieces, all that a join knows. It is JSON. */
export interface JoinSummary {
  /** By side, as text, since they may be infinite. */
  readonly watermarks: readonly string[];
  /** The events that are held, and have been in no result. */
  readonly pending: number;
}

const SHORTER = {
  interval: "narrow between",
  window: "use smaller windows",
  cogroup: "use smaller windows",
  regular: "set a shorter ttl",
  pair: "set a shorter ttl",
};

export class Join {
  readonly #state: JoinState;
  readonly #rule: JoinStrategy;
  readonly #emptyBytes: number;
  readonly outcomes: Outcomes = { processed: 0, filtered: 0 };
  /** Every event is in time `processed` or `filtered`. */
  #added = 0;

  constructor(
    private readonly spec: JoinSpec,
    private readonly memory: MemoryBudget,
  ) {
    const { kind, changing } = spec;
    const state = new JoinState(memory, this.outcomes);
    this.#state = state;
    state.records.freeDiscarded();
    this.#emptyBytes = state.heap.usedBytes;
    if (kind.type === "interval") this.#rule = new IntervalJoin(state, kind);
    else if (kind.type === "regular") this.#rule = new RegularJoin(state, kind, changing);
    else this.#rule = kind.type === "pair" ? new PairJoin(state, kind) : new WindowedJoin(state, kind);
  }

  get pending(): number {
    return this.#added - this.outcomes.processed - this.outcomes.filtered;
  }

  /** The results that have had both sides. */
  get matches(): number {
    return this.#state.results.counts.matched;
  }

  get sizeBytes(): number {
    return this.#state.heap.usedBytes - this.#emptyBytes;
  }

  heldOf(side: Side): number {
    return this.#state.held[side]!;
  }

  watermarkOf(side: Side): number {
    return this.#state.watermarks[side]!;
  }

  /** Says that no event of a side with an earlier time will be added. Infinity ends the side. It never falls. */
  advance(side: Side, watermarkMs: number): void {
    if (watermarkMs > this.#state.watermarks[side]!) this.#state.watermarks[side] = watermarkMs;
  }

  /** Does what the watermarks allow. Unless it gives true, results must be taken before it, or `add`, can go on. */
  settle(): boolean {
    const state = this.#state;
    if (!this.#rule.settle() || state.results.isFull) return false;
    // What never expires is not dropped one by one at the end, which would take as long again as the join did.
    if (state.watermarkMs === Infinity) this.outcomes.filtered += this.pending;
    return true;
  }

  /** The event must not be late, and `settle` must just have given true. @throws SidejoinError if the state is full. */
  add(side: Side, events: SideEvents, event: number, timeMs: number): void {
    if (!this.#state.heap.hasRoom(0)) throw this.#fullError();
    this.#added++;
    this.#rule.add(side, events, event, timeMs);
  }

  /** Some results, or undefined if there are none for now. The caller owns them. */
  take(most: number): ResultChunk | undefined {
    return this.#state.results.take(most);
  }

  /** The watermark at which it may next have something to do, or Infinity. */
  nextDueMs(): number {
    return this.#rule.nextDueMs();
  }

  /** Call it when `settle` has given true and `take` nothing, and do no more until the last piece has been read. */
  save(): { readonly summary: JoinSummary; readonly pieces: Iterable<Buffer> } {
    const summary = { watermarks: Array.from(this.#state.watermarks, String), pending: this.pending };
    return { summary, pieces: serializeState(this.#state) };
  }

  /** Into a join that is new, and of the same spec. @throws SidejoinError if the state is full. */
  restore({ watermarks, pending }: JoinSummary, pieces: Iterable<Buffer>): void {
    const state = this.#state;
    state.watermarks.set(watermarks.map(Number));
    this.#added = pending;
    for (const piece of pieces) {
      if (!state.heap.hasRoom(piece.length)) throw this.#fullError();
      addPiece(state, piece);
    }
    for (const key of state.keys.nodes()) this.#rule.adopt(key);
  }

  /** Gives its memory back to the budget. After that it must not be used. */
  release(): void {
    this.#state.heap.release();
  }

  #fullError(): SidejoinError {
    const { limitBytes, freeBytes } = this.memory;
    const largest = this.#state.largestKey();
    const bound =
      freeBytes > 2 ** 20 ? "the 3.5GB that one join can hold" : `limits.memory (${formatSize(limitBytes)})`;
    const held = count(this.heldOf(LEFT) + this.heldOf(RIGHT), "event");
    const key = largest && ` The largest key is ${formatKey(largest.key)}, with ${count(largest.events, "event")}.`;
    const fix = `Raise limits.memory, ${SHORTER[this.spec.kind.type]}, or see whether one side's watermark lags.`;
    return new SidejoinError(`The join's ${held} pass ${bound}.${key ?? ""} ${fix}`);
  }
}
