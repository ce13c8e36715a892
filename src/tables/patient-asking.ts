import type { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { Answers } from "../model/answers.js";
import type { Probe } from "../model/probe.js";
import { Status } from "../model/status.js";
import type { ReadOptions, TableReader } from "../model/table.js";
import { awaitAnswers, copyAnswers } from "./answers.js";

/** As `get`, but a slot that fails stays `waiting` until it has been answered, or patience is at its end. */
export function getPatiently(table: TableReader, backoff: OutageBackoff, probe: Probe, options: ReadOptions): Answers {
  /** For each slot that has failed, whether it is still being asked for. */
  const isRemote = new Map<number, boolean>();

  function holdFailed(): void {
    const { statuses } = answers;
    const slots: number[] = [];
    for (let slot = statuses.indexOf(Status.failed); slot >= 0; slot = statuses.indexOf(Status.failed, slot + 1)) {
      if (!isRemote.has(slot)) slots.push(slot);
      if (isRemote.get(slot) !== false) statuses[slot] = Status.waiting;
    }
    for (const slot of slots) isRemote.set(slot, true);
    if (slots.length > 0) void askAgain(slots, answers.problemAt(slots[0]!));
  }

  async function askAgain(all: readonly number[], firstProblem: unknown): Promise<void> {
    let [slots, problem] = [all, firstProblem];
    while (slots.length > 0 && (await backoff.wait(problem))) {
      const more = await awaitAnswers(probe.select(slots), table, options);
      const failed = slots.filter((_, i) => more.statuses[i] === Status.failed);
      problem = more.problemAt(more.statuses.indexOf(Status.failed));
      for (const [i, status] of more.statuses.entries()) if (status === Status.failed) more.withdraw(i);
      // Their first problems must not stand in place of a later refusal.
      for (const [i, slot] of slots.entries())
        if (more.statuses[i] === Status.refused) answers.setProblem(slot, more.problemAt(i)!);
      copyAnswers(more, answers, slots);
      slots = failed;
      if (slots.length === 0) backoff.recover();
      options.onAnswer();
    }
    for (const slot of slots) {
      isRemote.set(slot, false);
      answers.statuses[slot] = Status.failed;
    }
    if (slots.length > 0) options.onAnswer();
  }

  const onAnswer = (): void => {
    holdFailed();
    options.onAnswer();
  };
  const answers = table.get(probe, { ...options, onAnswer });
  holdFailed();
  return answers;
}
