import { HAS_KEY } from "../../model/status.js";
import { Expiry, type SideLifetime } from "../state/expiry.js";
import type { JoinState } from "../state/join-state.js";
import type { JoinHow } from "./options.js";
import { getOuterSides, type JoinStrategy, LEFT, otherSide, RIGHT, type Side, type SideEvents } from "./strategy.js";

/** Matches are given as they form. An event that has had none is given once the other side can bring it none. */
export class IntervalJoin implements JoinStrategy {
  readonly #isOuter: readonly [boolean, boolean];
  readonly #expiry: Expiry;
  /** By side, the least and the most that a partner's time may be after its own. */
  readonly #lowerMs: readonly [number, number];
  readonly #upperMs: readonly [number, number];

  constructor(
    private readonly state: JoinState,
    { how, between: [lowerMs = 0, upperMs = 0] }: { readonly how: JoinHow; readonly between: readonly number[] },
  ) {
    this.#isOuter = getOuterSides(how);
    this.#lowerMs = [lowerMs, -upperMs];
    this.#upperMs = [upperMs, -lowerMs];
    const lifeOf = (side: Side): SideLifetime => ({
      reachMs: this.#upperMs[side],
      horizonMs: () => state.watermarks[otherSide(side)]!,
      onExpired: (record) => this.#finish(side, record),
    });
    this.#expiry = new Expiry(state, [lifeOf(LEFT), lifeOf(RIGHT)]);
  }

  add(side: Side, events: SideEvents, event: number, timeMs: number): void {
    const { state } = this;
    const { lines, results } = state;
    const hasKey = events.statuses[event] === HAS_KEY;
    const isKept = hasKey && this.#expiry.keeps(side, timeMs);
    const record = state.records.create(events, event);
    const key = hasKey ? state.keyOf(events, event, isKept) : 0;
    if (key !== 0) {
      const other = otherSide(side);
      const line = state.lineOf(key, other);
      const end = lines.countUpTo(line, timeMs + this.#upperMs[side]);
      for (let at = lines.countBefore(line, timeMs + this.#lowerMs[side]); at < end; at++) {
        results.add(side, record, state.recordAt(key, other, at), results.texts.plain);
      }
    }
    if (isKept) return void this.#expiry.hold(key, side, timeMs, record);
    this.#finish(side, record);
    state.records.discard(record);
  }

  settle(): boolean {
    return this.#expiry.settle();
  }

  nextDueMs(): number {
    return this.#expiry.nextDueMs();
  }

  adopt(key: number): void {
    this.#expiry.adopt(key);
  }

  #finish(side: Side, record: number): void {
    const { records, results } = this.state;
    if (this.#isOuter[side] && !records.hasAppeared(record)) results.add(side, record, 0, results.texts.plain);
  }
}
