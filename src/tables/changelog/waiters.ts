// The lookups that wait for a changelog's watermark. There is one waiter for each probe, and all share one timer.

import type { Clock } from "../../base/clock.js";
import type { SourceError } from "../../base/errors.js";
import type { Answers } from "../../model/answers.js";
import type { Probe } from "../../model/probe.js";
import type { ReadOptions } from "../../model/table.js";

export interface Waiter {
  readonly probe: Probe;
  readonly answers: Answers;
  readonly options: ReadOptions;
  readonly waitMs: number;
  readonly deadlineMs: number;
  /** The waiting slots, sorted with the latest time first. */
  readonly slots: number[];
}

/** What waiters need of their table. */
export interface WatermarkSource {
  /** Returns the time below which lookups can be answered. */
  computeCompleteUpTo(nowMs: number): number;
  /** Returns when a partition next becomes idle, which may raise that time without any change, or Infinity. */
  nextIdleAfter(nowMs: number): number;
  answer(waiter: Waiter, slots: readonly number[]): void;
  createError(waiter: Waiter): SourceError;
}

export class WatermarkWaiters {
  /** The number of waiting slots. */
  count = 0;
  readonly #waiters = new Set<Waiter>();
  /** Lower bounds on the waiters' times and deadlines. */
  #earliest = { timeMs: Infinity, deadlineMs: Infinity };
  #timer = { dueMs: Infinity, cancel: (): void => {} };

  constructor(
    private readonly table: WatermarkSource,
    private readonly clock: Clock,
  ) {}

  add(waiter: Waiter): void {
    const times = waiter.probe.times!;
    waiter.slots.sort((a, b) => times[b]! - times[a]! || b - a);
    this.count += waiter.slots.length;
    this.#waiters.add(waiter);
    this.#trackEarliest(waiter);
    this.#armTimer();
  }

  /** Answers the slots that the watermark has passed. Fails those that timed out or, with `failAll`, all the rest. */
  review(failAll = false): void {
    if (this.#waiters.size === 0) return;
    const nowMs = this.clock.now();
    const completeMs = this.table.computeCompleteUpTo(nowMs);
    if (failAll || this.#earliest.timeMs < completeMs || this.#earliest.deadlineMs <= nowMs) {
      this.#earliest = { timeMs: Infinity, deadlineMs: Infinity };
      for (const waiter of [...this.#waiters]) this.#settle(waiter, completeMs, failAll || waiter.deadlineMs <= nowMs);
    }
    this.#armTimer();
  }

  #settle(waiter: Waiter, completeMs: number, mustFail: boolean): void {
    const { probe, answers, slots } = waiter;
    const before = slots.length;
    const ready = slots.splice(slots.findLastIndex((slot) => probe.times![slot]! >= completeMs) + 1);
    if (ready.length > 0) this.table.answer(waiter, ready);
    const error = mustFail && slots.length > 0 ? this.table.createError(waiter) : undefined;
    if (error !== undefined) for (const slot of slots.splice(0)) answers.setProblem(slot, error);
    if (slots.length === 0) this.#waiters.delete(waiter);
    else this.#trackEarliest(waiter);
    this.count -= before - slots.length;
    if (slots.length < before) waiter.options.onAnswer();
  }

  #trackEarliest({ probe, slots, deadlineMs }: Waiter): void {
    this.#earliest.timeMs = Math.min(this.#earliest.timeMs, probe.times![slots.at(-1)!]!);
    this.#earliest.deadlineMs = Math.min(this.#earliest.deadlineMs, deadlineMs);
  }

  /** Sets the timer. An earlier timer is left alone, so a busy feed does not set a new one with every change. */
  #armTimer(): void {
    const nowMs = this.clock.now();
    const dueMs =
      this.#waiters.size === 0 ? Infinity : Math.min(this.#earliest.deadlineMs, this.table.nextIdleAfter(nowMs));
    if (dueMs < Infinity && dueMs >= this.#timer.dueMs) return;
    this.#timer.cancel();
    const wake = (): void => {
      this.#timer.dueMs = Infinity;
      this.review();
    };
    this.#timer = { dueMs, cancel: dueMs === Infinity ? () => {} : this.clock.after(Math.ceil(dueMs - nowMs), wake) };
  }
}
