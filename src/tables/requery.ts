// Queries keys again: in a fallback table, after a miss, or after an outage.

import type { Deadline } from "../base/caller.js";
import type { Clock } from "../base/clock.js";
import type { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { Answers } from "../model/answers.js";
import type { Probe } from "../model/probe.js";
import { STATUS_INFO, Status } from "../model/status.js";
import type { ReadOptions, TableReader } from "../model/table.js";
import { type AnswerMapping, copyAnswers, type RowConverter } from "./answers.js";

/** Sends a table's failed keys to a fallback. The fallback is only a copy, so a key that it lacks stays `failed`. */
export function withFallback(table: TableReader, fallback: TableReader, convert?: RowConverter): TableReader {
  const mapStatus = (status: Status): Status => (STATUS_INFO[status]!.hasRow ? Status.fallback : Status.failed);
  return withRequery(table, { after: Status.failed, attempts: 1, table: fallback, mapStatus, convert });
}

export function withRetryOnMiss(
  table: TableReader,
  { retries, delay }: { readonly retries: number; readonly delay: number },
  clock: Clock,
): TableReader {
  const wait: RequeryPolicy["wait"] = (proceed, _failure, deadline) => {
    // If the caller cannot wait for another try, the miss stands.
    if (clock.now() + delay >= (deadline?.atMs ?? Infinity)) proceed(false);
    else clock.after(delay, () => proceed(true));
  };
  return withRequery(table, { after: Status.missing, attempts: retries, table, wait, bypassNegativeCache: true });
}

/** Retries a table's failed keys until they are answered, or the backoff gives up. */
export function withOutageRetry(table: TableReader, backoff: OutageBackoff): TableReader {
  const wait: RequeryPolicy["wait"] = (proceed, failure) => void backoff.wait(failure).then(proceed);
  const onAnswered = (): void => backoff.recover();
  return withRequery(table, { after: Status.failed, attempts: Infinity, table, wait, onAnswered });
}

interface RequeryPolicy extends Pick<ReadOptions, "bypassNegativeCache">, AnswerMapping {
  /** A slot with this status is queried again, at most `attempts` times. */
  readonly after: Status;
  readonly attempts: number;
  readonly table: TableReader;
  /** Calls back when the next attempt is due, or with false to give up. By default there is no wait. */
  readonly wait?: (proceed: (isDue: boolean) => void, failure: unknown, deadline: Deadline | undefined) => void;
  /** Called when an attempt has ended and left no slot to query again. */
  readonly onAnswered?: () => void;
}

/** Wraps a table so that a slot that is queried again stays `waiting` until it has its final answer. */
function withRequery(table: TableReader, policy: RequeryPolicy): TableReader {
  const { after, attempts, bypassNegativeCache, wait = (proceed) => proceed(true) } = policy;

  function get(probe: Probe, options: ReadOptions): Answers {
    const isSeen = new Uint8Array(probe.count);
    let hasReturned = false;
    const notify = (): void => void (hasReturned && options.onAnswer());

    function onFirstAnswers(): void {
      const { statuses } = answers;
      const slots: number[] = [];
      for (let slot = 0; slot < statuses.length; slot++) {
        if (isSeen[slot] === 1 || statuses[slot] === Status.waiting) continue;
        isSeen[slot] = 1;
        if (statuses[slot] === after) slots.push(slot);
      }
      for (const slot of slots) statuses[slot] = Status.waiting;
      if (slots.length > 0) schedule(slots, 1, answers.problemAt(slots[0]!));
      notify();
    }

    function schedule(slots: readonly number[], attempt: number, failure: unknown): void {
      wait(
        (isDue) => {
          if (isDue) return requery(slots, attempt);
          for (const slot of slots) answers.statuses[slot] = after;
          notify();
        },
        failure,
        options.deadline,
      );
    }

    function requery(slots: readonly number[], attempt: number): void {
      let unanswered = [...slots.keys()];
      let isLastAttempt = true;
      const onAnswer = (): void => {
        const answered = unanswered.filter((i) => requeried.statuses[i] !== Status.waiting);
        if (answered.length === 0) return;
        unanswered = unanswered.filter((i) => requeried.statuses[i] === Status.waiting);
        const needsRequery = (i: number): boolean => attempt < attempts && requeried.statuses[i] === after;
        const [repeated, final] = [answered.filter(needsRequery), answered.filter((i) => !needsRequery(i))];
        copyAnswers(requeried, answers, slots, final, policy);
        isLastAttempt &&= repeated.length === 0;
        if (isLastAttempt && unanswered.length === 0) policy.onAnswered?.();
        const nextSlots = repeated.map((i) => slots[i]!);
        if (repeated.length > 0) schedule(nextSlots, attempt + 1, requeried.problemAt(repeated[0]!));
        notify();
      };
      const bypass = bypassNegativeCache && { bypassNegativeCache };
      const requeried = policy.table.get(probe.select(slots), { ...options, ...bypass, onAnswer });
      onAnswer();
    }

    const answers = table.get(probe, { ...options, onAnswer: onFirstAnswers });
    onFirstAnswers();
    hasReturned = true;
    return answers;
  }

  return { name: table.name, keyShape: table.keyShape, sampleKey: () => table.sampleKey(), get };
}
