// The lookups that wait for a changelog's watermark. They wait by the probe, and all share one timer.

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
  /** The latest time first. */
  readonly slots: number[];
}

/** What waiters need of their table. */
export interface WatermarkSource {
  /** The times below it can be answered. */
  knownUpTo(nowMs: number): number;
  /** When that may next rise with no change coming, or Infinity. */
  nextIdleAfter(nowMs: number): number;
  answer(waiter: Waiter, slots: readonly number[]): void;
  createError(waiter: Waiter): SourceError;
}

export class WatermarkWaiters {
  /** In slots. */
  count = 0;
  readonly #all = new Set<Waiter>();
  /** No waiter has an earlier time, or deadline. */
  #least = { timeMs: Infinity, deadlineMs: Infinity };
  #timer = { dueMs: Infinity, cancel: (): void => {} };

  constructor(
    private readonly table: WatermarkSource,
    private readonly clock: Clock,
  ) {}

  add(waiter: Waiter): void {
    const times = waiter.probe.times!;
    waiter.slots.sort((a, b) => times[b]! - times[a]! || b - a);
    this.count += waiter.slots.length;
    this.#all.add(waiter);
    this.#note(waiter);
    this.#arm();
  }

  /** Answers those that can be answered, and fails those that have waited long enough or, if it `isHopeless`, all. */
  review(isHopeless = false): void {
    if (this.#all.size === 0) return;
    const nowMs = this.clock.now();
    const knownMs = this.table.knownUpTo(nowMs);
    if (isHopeless || this.#least.timeMs < knownMs || this.#least.deadlineMs <= nowMs) {
      this.#least = { timeMs: Infinity, deadlineMs: Infinity };
      for (const waiter of [...this.#all]) this.#settle(waiter, knownMs, isHopeless || waiter.deadlineMs <= nowMs);
    }
    this.#arm();
  }

  #settle(waiter: Waiter, knownMs: number, isOver: boolean): void {
    const { probe, answers, slots } = waiter;
    const before = slots.length;
    const ready = slots.splice(slots.findLastIndex((slot) => probe.times![slot]! >= knownMs) + 1);
    if (ready.length > 0) this.table.answer(waiter, ready);
    const error = isOver && slots.length > 0 ? this.table.createError(waiter) : undefined;
    if (error !== undefined) for (const slot of slots.splice(0)) answers.setProblem(slot, error);
    if (slots.length === 0) this.#all.delete(waiter);
    else this.#note(waiter);
    this.count -= before - slots.length;
    if (slots.length < before) waiter.options.onAnswer();
  }

  #note({ probe, slots, deadlineMs }: Waiter): void {
    this.#least.timeMs = Math.min(this.#least.timeMs, probe.times![slots.at(-1)!]!);
    this.#least.deadlineMs = Math.min(this.#least.deadlineMs, deadlineMs);
  }

  /** A timer that is early is left alone, so a busy feed does not set a new one with every change. */
  #arm(): void {
    const nowMs = this.clock.now();
    const dueMs = this.#all.size === 0 ? Infinity : Math.min(this.#least.deadlineMs, this.table.nextIdleAfter(nowMs));
    if (dueMs < Infinity && dueMs >= this.#timer.dueMs) return;
    this.#timer.cancel();
    const wake = (): void => {
      this.#timer.dueMs = Infinity;
      this.review();
    };
    this.#timer = { dueMs, cancel: dueMs === Infinity ? () => {} : this.clock.after(Math.ceil(dueMs - nowMs), wake) };
  }
}
