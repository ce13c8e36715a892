// Queries keys again: in a fallback table, after a miss, or after an outage.

import type { Deadline } from "../base/caller.js";
import type { Clock } from "../base/clock.js";
import type { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { Answers } from "../model/answers.js";
import type { Probe } from "../model/probe.js";
import { STATUS_INFO, Status } from "../model/status.js";
import type { ReadOptions, TableReader } from "../model/table.js";
import { copyAnswers, type RowConverter } from "./answers.js";

/** Sends a table's failed keys to a fallback. The fallback is only a copy, so a key that it lacks stays `failed`. */
export function withFallback(table: TableReader, fallback: TableReader, convert?: RowConverter): TableReader {
  const mapStatus = (status: Status): Status => (STATUS_INFO[status]!.hasRow ? Status.fallback : Status.failed);
  const merge: RequeryPolicy["merge"] = ({ from, to, slots, positions }) =>
    copyAnswers(from, to, slots, positions, { mapStatus, convert });
  return withRequery(table, { after: [Status.failed], attempts: 1, table: fallback, merge });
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
  const options = { bypassNegativeCache: true };
  return withRequery(table, { after: [Status.missing], attempts: retries, table, wait, options });
}

/** Retries a table's failed keys until they are answered, or the backoff gives up. */
export function withOutageRetry(table: TableReader, backoff: OutageBackoff): TableReader {
  const wait: RequeryPolicy["wait"] = (proceed, failure) => void backoff.wait(failure).then(proceed);
  const onAnswered = (): void => backoff.recover();
  return withRequery(table, { after: [Status.failed], attempts: Infinity, table, wait, onAnswered });
}

/** The final answers of some slots that were queried again. Position `i` of `from` is the slot `slots[i]` of `to`. */
export interface RequeriedAnswers {
  readonly from: Answers;
  readonly to: Answers;
  readonly slots: readonly number[];
  readonly positions: readonly number[];
  /** The keys of `to`, and the status that each of its slots had before it was queried again. */
  readonly probe: Probe;
  readonly firstStatuses: Uint8Array;
}

interface RequeryPolicy {
  /** A slot with one of these statuses is queried again, at most `attempts` times. */
  readonly after: readonly Status[];
  readonly attempts: number;
  readonly table: TableReader;
  readonly options?: Partial<ReadOptions>;
  /** Gives slots their final answers. By default the new answers are copied. */
  readonly merge?: (requeried: RequeriedAnswers) => void;
  /** Calls back when the next attempt is due, or with false to give up. By default there is no wait. */
  readonly wait?: (proceed: (isDue: boolean) => void, failure: unknown, deadline: Deadline | undefined) => void;
  /** Called when an attempt has ended and left no slot to query again. */
  readonly onAnswered?: () => void;
}

/** Wraps a table so that a slot that is queried again stays `waiting` until it has its final answer. */
export function withRequery(table: TableReader, policy: RequeryPolicy): TableReader {
  const { after, attempts, wait = (proceed) => proceed(true) } = policy;
  const { merge = ({ from, to, slots, positions }) => copyAnswers(from, to, slots, positions) } = policy;

  function get(probe: Probe, options: ReadOptions): Answers {
    const firstStatuses = new Uint8Array(probe.count).fill(Status.waiting);
    let hasReturned = false;
    const notify = (): void => void (hasReturned && options.onAnswer());

    function onFirstAnswers(): void {
      const { statuses } = answers;
      const slots: number[] = [];
      for (let slot = 0; slot < statuses.length; slot++) {
        if (firstStatuses[slot] !== Status.waiting || statuses[slot] === Status.waiting) continue;
        firstStatuses[slot] = statuses[slot]!;
        if (after.includes(statuses[slot] as Status)) slots.push(slot);
      }
      for (const slot of slots) statuses[slot] = Status.waiting;
      if (slots.length > 0) schedule(slots, 1, answers.problemAt(slots[0]!));
      notify();
    }

    function schedule(slots: readonly number[], attempt: number, failure: unknown): void {
      wait(
        (isDue) => {
          if (isDue) return requery(slots, attempt);
          for (const slot of slots) answers.statuses[slot] = firstStatuses[slot]!;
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
        const needsRequery = (i: number): boolean =>
          attempt < attempts && after.includes(requeried.statuses[i] as Status);
        const [repeated, final] = [answered.filter(needsRequery), answered.filter((i) => !needsRequery(i))];
        merge({ from: requeried, to: answers, slots, positions: final, probe, firstStatuses });
        isLastAttempt &&= repeated.length === 0;
        if (isLastAttempt && unanswered.length === 0) policy.onAnswered?.();
        const nextSlots = repeated.map((i) => slots[i]!);
        if (repeated.length > 0) schedule(nextSlots, attempt + 1, requeried.problemAt(repeated[0]!));
        notify();
      };
      const requeried = policy.table.get(probe.select(slots), { ...options, ...policy.options, onAnswer });
      onAnswer();
    }

    const answers = table.get(probe, { ...options, onAnswer: onFirstAnswers });
    onFirstAnswers();
    hasReturned = true;
    return answers;
  }

  return { name: table.name, keyShape: table.keyShape, sampleKey: () => table.sampleKey(), get };
}
