// A table that only the main thread holds. The workers send it their probes.

import { NO_BYTES } from "../base/bytes.js";
import type { Caller, Deadline } from "../base/caller.js";
import type { Clock } from "../base/clock.js";
import type { RecordError, SourceError } from "../base/errors.js";
import { Answers } from "../model/answers.js";
import { Probe } from "../model/probe.js";
import { STATUS_INFO, Status } from "../model/status.js";
import type { ReadOptions, TableReader } from "../model/table.js";
import type { TableSpec } from "../tables/row-rules.js";
import { BorrowedTable } from "./borrowed-table.js";
import { deserializeErrors, type SerializedErrors, serializeErrors } from "./channel.js";

/** A probe as it is sent. Each array is a copy, since posting a view would clone its whole buffer. */
export interface LookupRequest extends Omit<ReadOptions, "onAnswer"> {
  /** The deadline counts from now, since each thread has its own clock. */
  readonly deadline: Deadline | undefined;
  /** The distinct callers, and the position of each slot's caller among them. */
  readonly callers: { readonly all: Pick<Caller, "isGone" | "trace">[]; readonly bySlot: Uint32Array } | undefined;
  readonly bytes: Uint8Array;
  readonly bounds: Uint32Array;
  readonly statuses: Uint8Array;
  readonly times: Float64Array | undefined;
}

/** The answers to some of a request's slots. `statuses`, `spans` and `counts` are parallel to `slots`. */
export interface PartialAnswers extends Pick<Answers, "statuses" | "spans" | "counts"> {
  readonly slots: Uint32Array;
  readonly bytes: Uint8Array;
  /** The errors of the `refused` and `failed` slots, by slot. */
  readonly problems: SerializedErrors;
  readonly fetchedSlots: readonly number[] | undefined;
  readonly isLast: boolean;
}

/** Sends a request. `callers` are the callers that the request lists, whose leaving must be passed on. */
export type SendLookup = (
  request: LookupRequest,
  callers: readonly Caller[],
  onReply: (reply: PartialAnswers) => void,
) => void;

export class RemoteTable extends BorrowedTable {
  constructor(
    spec: TableSpec,
    private readonly clock: Clock,
    private readonly send: SendLookup,
    readonly writeBack: NonNullable<TableReader["writeBack"]>,
  ) {
    super(spec);
  }

  get(probe: Probe, { onAnswer, ...options }: ReadOptions): Answers {
    const answers = new Answers(probe);
    const { bytes, bounds, statuses, times } = probe;
    if (!statuses.includes(Status.waiting)) return answers;
    const request = { bytes: new Uint8Array(bytes), bounds: bounds.slice(), statuses, times: times?.slice() };
    const { distinct, callers } = listCallers(probe);
    const deadline = shiftDeadline(options.deadline, -this.clock.now());
    this.send({ ...options, ...request, deadline, callers }, distinct, ({ slots, ...reply }) => {
      answers.setPacked(slots, Status.waiting, { ...reply, bytes: Buffer.from(reply.bytes.buffer) });
      for (let i = 0; i < slots.length; i++) answers.statuses[slots[i]!] = reply.statuses[i]!;
      for (const [slot, problem] of deserializeErrors<RecordError | SourceError>(reply.problems))
        answers.setProblem(slot, problem);
      if (reply.fetchedSlots !== undefined) answers.markFetched(reply.fetchedSlots);
      onAnswer();
    });
    return answers;
  }
}

/** Serves a worker's lookup. Replies are sent as slots are answered, so that no event waits for another's row. */
export function serveLookup(
  table: TableReader,
  request: LookupRequest,
  clock: Clock,
  send: (reply: PartialAnswers) => void,
): void {
  const { bytes, bounds, statuses, times, callers, deadline, ...options } = request;
  const keys = { bytes: Buffer.from(bytes.buffer), bounds, statuses, isComplete: true };
  const probe = new Probe(statuses.length, table.keyShape, []).addJson(NO_BYTES, [], keys);
  if (times !== undefined) probe.addTimes((slot) => times[slot]!);
  probe.findCaller = callers && ((slot) => callers.all[callers.bySlot[slot]!]!);
  let waiting = probe.keyedSlots();
  const onAnswer = (): void => {
    const answered = waiting.filter((slot) => answers.statuses[slot] !== Status.waiting);
    if (answered.length === 0) return;
    waiting = waiting.filter((slot) => answers.statuses[slot] === Status.waiting);
    send({ ...copyAnswers(answers, new Uint32Array(answered)), isLast: waiting.length === 0 });
    if (waiting.length > 0) return;
    answers.release();
    probe.release();
  };
  const answers = table.get(probe, { ...options, deadline: shiftDeadline(deadline, clock.now()), onAnswer });
  onAnswer();
}

function listCallers({ count, findCaller }: Probe): { distinct: Caller[]; callers: LookupRequest["callers"] } {
  if (findCaller === undefined) return { distinct: [], callers: undefined };
  const distinct: Caller[] = [];
  const bySlot = new Uint32Array(count);
  // The slots of one request are adjacent.
  for (let slot = 0; slot < count; slot++) {
    const caller = findCaller(slot);
    if (caller !== distinct.at(-1)) distinct.push(caller);
    bySlot[slot] = distinct.length - 1;
  }
  return { distinct, callers: { all: distinct.map(({ isGone, trace }) => ({ isGone, trace })), bySlot } };
}

function shiftDeadline(deadline: Deadline | undefined, byMs: number): Deadline | undefined {
  return deadline && { ...deadline, atMs: deadline.atMs + byMs };
}

/** Copies the answers of some slots. Rows that arrived together are contiguous, so one byte range has them all. */
function copyAnswers(answers: Answers, slots: Uint32Array): Omit<PartialAnswers, "isLast"> {
  const statuses = new Uint8Array(slots.length);
  const spans = new Uint32Array(slots.length * 2);
  const problems = new Map<number, unknown>();
  const slotsWithRows = slots.filter((slot) => STATUS_INFO[answers.statuses[slot]!]!.hasRow);
  const start = slotsWithRows.reduce((min, slot) => Math.min(min, answers.spans[slot * 2]!), answers.bytes.length);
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
  const counts = slots.map((slot) => answers.counts[slot]!);
  const fetchedSlots = answers.fetchedSlots && Array.from(slots).filter((slot) => answers.fetchedSlots!.has(slot));
  return { slots, statuses, spans, bytes, counts, fetchedSlots, problems: serializeErrors(problems) };
}
