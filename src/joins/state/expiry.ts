import { LEFT, RIGHT, SIDES, type Side } from "../strategies/strategy.js";
import type { JoinState } from "./join-state.js";

/** How long the events of one side are of use. */
export interface SideLifetime {
  /** An event goes once its side's horizon has passed its time and this. It may be Infinity. */
  readonly reachMs: number;
  horizonMs(): number;
  /** Told of each event as it goes, or with 0 of the place that one has left. */
  onExpired(record: number, key: number): void;
}

/** Drops events one by one as they fall out of reach, each side's in the order of their times. */
export class Expiry {
  constructor(
    private readonly state: JoinState,
    private readonly lives: readonly [SideLifetime, SideLifetime],
  ) {}

  /** Whether an event with this time is still of use. */
  keeps(side: Side, timeMs: number): boolean {
    const life = this.lives[side];
    const horizonMs = life.horizonMs();
    return horizonMs < Infinity && timeMs + life.reachMs >= horizonMs;
  }

  hold(key: number, side: Side, timeMs: number, record: number): void {
    if (this.state.hold(key, side, timeMs, record) === 0)
      this.state.agendas[side].set(key, timeMs + this.lives[side].reachMs);
  }

  /** Call it when the first event of a line has changed. It may forget the key. */
  review(key: number, side: Side): void {
    const { state } = this;
    state.agendas[side].set(key, state.timeAt(key, side, 0) + this.lives[side].reachMs);
    state.tidy(key);
  }

  settle(): boolean {
    return this.#settle(LEFT) && this.#settle(RIGHT);
  }

  nextDueMs(): number {
    return Math.min(this.state.agendas[LEFT].firstDueMs, this.state.agendas[RIGHT].firstDueMs);
  }

  adopt(key: number): void {
    for (const side of SIDES) this.review(key, side);
  }

  #settle(side: Side): boolean {
    const { state } = this;
    const life = this.lives[side];
    const timers = state.agendas[side];
    for (const horizonMs = life.horizonMs(); timers.firstDueMs < horizonMs; ) {
      if (state.results.isFull) return false;
      const key = timers.firstKey;
      life.onExpired(state.recordAt(key, side, 0), key);
      state.drop(key, side, 1);
      this.review(key, side);
    }
    return true;
  }
}
