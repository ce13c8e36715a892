// Helpers for the callers of a table, whose answers may arrive in several parts.

import type { RecordError } from "../base/errors.js";
import type { Answers } from "../model/answers.js";
import type { Probe } from "../model/probe.js";
import type { Row } from "../model/row.js";
import { STATUS_INFO, Status } from "../model/status.js";
import type { ReadOptions, TableReader } from "../model/table.js";

/** Converts one table's rows to another's shape. A row that does not fit is undefined, and its slot keeps its error. */
export type RowConverter = (rows: readonly Row[]) => readonly (Row | undefined)[];

/** Resolves once every slot has its answer. */
export function awaitAnswers(
  probe: Probe,
  table: TableReader,
  options?: Omit<ReadOptions, "onAnswer">,
): Promise<Answers> {
  return new Promise((resolve) => {
    const onAnswer = (): void => {
      if (!answers.statuses.includes(Status.waiting)) resolve(answers);
    };
    const answers = table.get(probe, { ...options, onAnswer });
    onAnswer();
  });
}

/** How the answers of one table are translated into those of another. */
interface AnswerMapping {
  readonly mapStatus?: (status: Status) => Status;
  readonly convert?: RowConverter | undefined;
  /** The error of a slot whose row does not fit, and which has no error of its own. */
  readonly unfitError?: RecordError;
}

/** Copies the answers at some positions of `from`. Position `i` is the slot `slots[i]` of `to`. */
export function copyAnswers(
  from: Answers,
  to: Answers,
  slots: readonly number[],
  positions: Iterable<number> = slots.keys(),
  { mapStatus = (status) => status, convert = (rows) => rows, unfitError }: AnswerMapping = {},
): void {
  const withRows = new Map<Status, number[]>();
  for (const i of positions) {
    const [slot, status] = [slots[i]!, mapStatus(from.statuses[i] as Status)];
    if (STATUS_INFO[status]!.isMiss) to.statuses[slot] = status;
    else if (status === Status.refused) to.setProblem(slot, from.problemAt(i)!);
    // If both tables failed, the first table's error is the one to report.
    else if (status === Status.failed) to.setProblem(slot, to.problemAt(slot) ?? from.problemAt(i)!);
    else if (withRows.has(status)) withRows.get(status)!.push(i);
    else withRows.set(status, [i]);
  }
  for (const [status, chosen] of withRows) {
    const rows = convert(chosen.map((i) => from.rowAt(i)));
    const targets = chosen.map((i) => slots[i]!);
    for (const [i, slot] of targets.entries())
      if (rows[i] === undefined) to.setProblem(slot, to.problemAt(slot) ?? unfitError!);
    const convertedSlots = targets.filter((_, i) => rows[i] !== undefined);
    const convertedRows = rows.filter((row) => row !== undefined);
    to.setRows(convertedSlots, status, convertedRows);
  }
}
