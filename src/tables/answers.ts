// For those who ask a table, whose answers come in parts.

import type { Answers } from "../model/answers.js";
import type { Probe } from "../model/probe.js";
import type { Row } from "../model/row.js";
import { STATUS_INFO, Status } from "../model/status.js";
import type { ReadOptions, TableReader } from "../model/table.js";

/** Gives the rows of one table the form of another's. A row that cannot take it is undefined, and its slot's problem stands. */
export type RowConverter = (rows: readonly Row[]) => readonly (Row | undefined)[];

/** Resolves once every slot has its answer. */
export function awaitAnswers(probe: Probe, table: TableReader, options?: ReadOptions): Promise<Answers> {
  return new Promise((resolve) => {
    const onAnswer = (): void => {
      if (!answers.statuses.includes(Status.waiting)) resolve(answers);
    };
    const answers = table.get(probe, { ...options, onAnswer });
    onAnswer();
  });
}

/** Copies the answers that have come since the last call. Slot `i` of `from` is `slots[i]` of `to`. */
export function copyAnswers(
  from: Answers,
  to: Answers,
  slots: readonly number[],
  statusOf = (status: Status): Status => status,
  convert: RowConverter = (rows) => rows,
): void {
  const withRows = new Map<Status, number[]>();
  for (const [i, slot] of slots.entries()) {
    if (from.statuses[i] === Status.waiting || to.statuses[slot] !== Status.waiting) continue;
    const status = statusOf(from.statuses[i] as Status);
    if (STATUS_INFO[status]!.isMiss) to.statuses[slot] = status;
    else if (!STATUS_INFO[status]!.hasRow) to.setProblem(slot, to.problemAt(slot) ?? from.problemAt(i)!);
    else if (withRows.has(status)) withRows.get(status)!.push(i);
    else withRows.set(status, [i]);
  }
  for (const [status, chosen] of withRows) {
    const rows = convert(chosen.map((i) => from.rowAt(i)));
    const targets = chosen.map((i) => slots[i]!);
    for (const [i, slot] of targets.entries()) if (rows[i] === undefined) to.setProblem(slot, to.problemAt(slot)!);
    to.setRows(
      targets.filter((_, i) => rows[i] !== undefined),
      status,
      rows.filter((row) => row !== undefined),
    );
  }
}
