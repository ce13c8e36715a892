// A table that only one thread can hold. The others send it their probes.

import { NO_BYTES } from "../base/bytes.js";
import type { RecordError, SourceError } from "../base/errors.js";
import { Answers } from "../model/answers.js";
import { Probe } from "../model/probe.js";
import { STATUS_INFO, Status } from "../model/status.js";
import type { ReadOptions, TableReader } from "../model/table.js";
import type { TableSpec } from "../tables/row-rules.js";
import { BorrowedTable } from "./borrowed-table.js";
import { deserializeErrors, type SerializedErrors, serializeErrors } from "./channel.js";

/** Each array is a copy, since a message takes along the whole buffer of a view. */
export interface LookupRequest extends Omit<ReadOptions, "onAnswer"> {
  readonly bytes: Uint8Array;
  readonly bounds: Uint32Array;
  readonly statuses: Uint8Array;
  readonly times: Float64Array | undefined;
}

/** The answers of some more slots. Each list has an item for each of them. */
export interface PartialAnswers extends Pick<Answers, "statuses" | "spans" | "counts"> {
  readonly slots: Uint32Array;
  readonly bytes: Uint8Array;
  /** By slot. */
  readonly problems: SerializedErrors;
  readonly isLast: boolean;
}

export class RemoteTable extends BorrowedTable {
  constructor(
    spec: TableSpec,
    private readonly ask: (question: LookupRequest, onReply: (reply: PartialAnswers) => void) => void,
  ) {
    super(spec);
  }

  get(probe: Probe, { onAnswer, ...options }: ReadOptions): Answers {
    const answers = new Answers(probe);
    const { bytes, bounds, statuses, times } = probe;
    if (!statuses.includes(Status.waiting)) return answers;
    const question = { bytes: new Uint8Array(bytes), bounds: bounds.slice(), statuses, times: times?.slice() };
    this.ask({ ...options, ...question }, ({ slots, ...reply }) => {
      answers.setPacked(slots, Status.waiting, { ...reply, bytes: Buffer.from(reply.bytes.buffer) });
      for (let i = 0; i < slots.length; i++) answers.statuses[slots[i]!] = reply.statuses[i]!;
      for (const [slot, problem] of deserializeErrors<RecordError | SourceError>(reply.problems))
        answers.setProblem(slot, problem);
      onAnswer();
    });
    return answers;
  }
}

/** It replies as slots are answered, so that no event waits for another's row. */
export function serveLookup(table: TableReader, question: LookupRequest, send: (reply: PartialAnswers) => void): void {
  const { bytes, bounds, statuses, times, ...options } = question;
  const keys = { bytes: Buffer.from(bytes.buffer), bounds, statuses, areAll: true };
  const probe = new Probe(statuses.length, table.keyShape, []).addJson(NO_BYTES, [], keys);
  if (times !== undefined) probe.addTimes((slot) => times[slot]!);
  let open = probe.keyedSlots();
  const onAnswer = (): void => {
    const answered = open.filter((slot) => answers.statuses[slot] !== Status.waiting);
    if (answered.length === 0) return;
    open = open.filter((slot) => answers.statuses[slot] === Status.waiting);
    send({ ...partOf(answers, new Uint32Array(answered)), isLast: open.length === 0 });
    if (open.length > 0) return;
    answers.release();
    probe.release();
  };
  const answers = table.get(probe, { ...options, onAnswer });
  onAnswer();
}

/** Rows that came together lie together, so one stretch of the bytes has them all. */
function partOf(answers: Answers, slots: Uint32Array): Omit<PartialAnswers, "isLast"> {
  const statuses = new Uint8Array(slots.length);
  const spans = new Uint32Array(slots.length * 2);
  const problems = new Map<number, unknown>();
  const rowed = slots.filter((slot) => STATUS_INFO[answers.statuses[slot]!]!.hasRow);
  const start = rowed.reduce((least, slot) => Math.min(least, answers.spans[slot * 2]!), answers.bytes.length);
  for (let i = 0; i < slots.length; i++) {
    const slot = slots[i]!;
    const { hasRow, isMiss } = STATUS_INFO[answers.statuses[slot]!]!;
    statuses[i] = answers.statuses[slot]!;
    if (!hasRow && !isMiss) problems.set(slot, answers.problemAt(slot));
    if (!hasRow) continue;
    spans[i * 2] = answers.spans[slot * 2]! - start;
    spans[i * 2 + 1] = answers.spans[slot * 2 + 1]! - start;
  }
  const bytes = new Uint8Array(answers.bytes.subarray(start));
  return {
    slots,
    statuses,
    spans,
    bytes,
    counts: slots.map((slot) => answers.counts[slot]!),
    problems: serializeErrors(problems),
  };
}
