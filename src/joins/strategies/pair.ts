import { HAS_KEY } from "../../model/status.js";
import { Expiry, type SideLifetime } from "../state/expiry.js";
import type { JoinState } from "../state/join-state.js";
import { type JoinStrategy, LEFT, otherSide, RIGHT, type Side, type SideEvents } from "./strategy.js";

/** One to one. A key has at most one event waiting on each side, and both only if they are further apart than `ttl`. */
export class PairJoin implements JoinStrategy {
  readonly #ttlMs: number;
  readonly #expiry: Expiry;

  constructor(
    private readonly state: JoinState,
    { ttl = Infinity }: { readonly ttl?: number | undefined },
  ) {
    this.#ttlMs = ttl;
    const lifeOf = (side: Side): SideLifetime => ({
      reachMs: ttl,
      horizonMs: () => state.watermarks[otherSide(side)]!,
      onExpired() {},
    });
    this.#expiry = new Expiry(state, [lifeOf(LEFT), lifeOf(RIGHT)]);
  }

  add(side: Side, events: SideEvents, event: number, timeMs: number): void {
    const { state } = this;
    const { records, results } = state;
    const other = otherSide(side);
    const record = records.create(events, event);
    const key = events.statuses[event] === HAS_KEY ? state.keyOf(events, event, true) : 0;
    const isAwaited =
      key !== 0 && state.countOf(key, other) > 0 && Math.abs(state.timeAt(key, other, 0) - timeMs) <= this.#ttlMs;
    if (isAwaited || side === LEFT)
      results.add(side, record, isAwaited ? state.recordAt(key, other, 0) : 0, results.texts.plain);
    if (key === 0) return void records.discard(record);
    // One that is out of order does not take a newer one's place.
    if (!isAwaited && state.countOf(key, side) > 0 && state.timeAt(key, side, 0) > timeMs)
      return void records.discard(record);
    const emptied = isAwaited ? other : side;
    state.drop(key, emptied, state.countOf(key, emptied));
    if (!isAwaited && this.#expiry.keeps(side, timeMs)) state.hold(key, side, timeMs, record);
    else records.discard(record);
    this.#expiry.review(key, emptied);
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
}
