import type { Answers } from "../model/answers.js";
import type { Probe } from "../model/probe.js";
import { Status } from "../model/status.js";
import type { ReadOptions, Table } from "../model/table.js";
import { copyAnswers, type RowConverter } from "./answers.js";

/** What becomes of the slots that a table answers with a certain status. */
export interface SecondAsking {
  readonly after: Status;
  /** Calls `ask`, now or later. */
  when(ask: () => void): void;
  readonly get: Table["get"];
  /** A slot's status, from that of its second answer. If that is a problem, an earlier problem stands. */
  readonly statusOf: (second: Status) => Status;
  readonly convert?: RowConverter | undefined;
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
      copyAnswers(more, answers, slots, second.statusOf, second.convert);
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
