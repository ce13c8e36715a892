import type { Answers } from "../core/answers.js";
import type { Probe } from "../core/probe.js";
import { MEANINGS, Status } from "../core/status.js";
import type { ReadOptions, Table } from "../core/table.js";

/** What becomes of the slots that a table answers with a certain status. */
export interface SecondAsking {
  readonly after: Status;
  /** Calls `ask`, now or later. */
  when(ask: () => void): void;
  readonly get: Table["get"];
  /** A slot's status, from that of its second answer. If that is a problem, an earlier problem stands. */
  readonly statusOf: (second: Status) => Status;
}

/** As `get`, but the slots that are to be asked again stay `waiting` until they have their second answer. */
export function getTwice(get: Table["get"], second: SecondAsking, probe: Probe, options: ReadOptions): Answers {
  const isAskedAgain = new Uint8Array(probe.count);
  let hasReturned = false;

  function askAgain(): void {
    const { statuses } = answers;
    const slots: number[] = [];
    for (let slot = 0; slot < statuses.length; slot++) {
      if (statuses[slot] !== second.after || isAskedAgain[slot] === 1) continue;
      statuses[slot] = Status.waiting;
      isAskedAgain[slot] = 1;
      slots.push(slot);
    }
    if (slots.length > 0) second.when(() => ask(slots));
  }

  function ask(slots: readonly number[]): void {
    const onAnswer = (): void => {
      copyAnswers(more, answers, slots, second.statusOf);
      if (hasReturned) options.onAnswer();
    };
    const more = second.get(probe.select(slots), { ...options, onAnswer });
    onAnswer();
  }

  const onAnswer = (): void => {
    askAgain();
    options.onAnswer();
  };
  const answers = get(probe, { ...options, onAnswer });
  askAgain();
  hasReturned = true;
  return answers;
}

/** Copies the answers that have come since the last call. Slot `i` of `from` is `slots[i]` of `to`. */
export function copyAnswers(
  from: Answers,
  to: Answers,
  slots: readonly number[],
  statusOf = (status: Status): Status => status,
): void {
  const withRows = new Map<Status, number[]>();
  for (const [i, slot] of slots.entries()) {
    if (from.statuses[i] === Status.waiting || to.statuses[slot] !== Status.waiting) continue;
    const status = statusOf(from.statuses[i] as Status);
    if (MEANINGS[status]!.isMiss) to.statuses[slot] = status;
    else if (!MEANINGS[status]!.hasRow) to.setProblem(slot, to.problemAt(slot) ?? from.problemAt(i)!);
    else if (withRows.get(status)?.push(i) === undefined) withRows.set(status, [i]);
  }
  for (const [status, chosen] of withRows) {
    to.setRows(
      chosen.map((i) => slots[i]!),
      status,
      chosen.map((i) => from.rowAt(i)),
    );
  }
}
