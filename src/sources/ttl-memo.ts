import type { Clock } from "../base/clock.js";

const GOOD_FOR_MS = 5000;

/** What a store has said of its own layout. That may be altered without any error, so it is soon asked for again. */
export class TtlMemo<Value> {
  #held: { readonly value: Value; readonly untilMs: number } | undefined;

  constructor(private readonly clock: Pick<Clock, "now">) {}

  /** Undefined is not kept. */
  async get(ask: () => Promise<Value>): Promise<Value> {
    const held = this.#held;
    if (held?.value !== undefined && this.clock.now() < held.untilMs) return held.value;
    const value = await ask();
    this.#held = { value, untilMs: this.clock.now() + GOOD_FOR_MS };
    return value;
  }

  forget(): void {
    this.#held = undefined;
  }
}
