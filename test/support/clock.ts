import { setImmediate as nextTurn } from "node:timers/promises";
import { parseDuration } from "../../src/base/units.js";

/** A clock that moves only when a test says so. */
export class ManualClock {
  #nowMs = 0;
  #timers = new Set();
  /** How far the wall clock has been set ahead. */
  stepMs = 0;

  /** The origin differs from the wall clock's, so that mixing up the two clocks fails a test. */
  now() {
    return this.#nowMs - 1e12;
  }

  wallTime() {
    return this.#nowMs + this.stepMs;
  }

  after(delayMs, callback) {
    const timer = { dueMs: this.#nowMs + delayMs, callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  soon(callback) {
    setImmediate(callback);
  }

  get timerCount() {
    return this.#timers.size;
  }

  /** Fires the timers that fall due, in order, and lets what each one starts run before the next. */
  async advance(duration) {
    const endMs = this.#nowMs + parseDuration(duration);
    for (;;) {
      await settle();
      const [timer] = [...this.#timers].filter(({ dueMs }) => dueMs <= endMs).sort((a, b) => a.dueMs - b.dueMs);
      if (timer === undefined) break;
      this.#timers.delete(timer);
      this.#nowMs = Math.max(this.#nowMs, timer.dueMs);
      timer.callback();
    }
    this.#nowMs = endMs;
  }
}

/** Lets all work that needs no timer and no I/O run to its end. */
export async function settle() {
  for (let turn = 0; turn < 20; turn++) await nextTurn();
}
