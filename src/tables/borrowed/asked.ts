// A table that only one thread can hold. The others send it their probes.
import { Answers } from "../../core/answers.js";
import { NO_BYTES } from "../../core/bytes.js";
import { problemsOf, type SentProblems, sendableAll } from "../../core/channel.js";
import type { Fault, SourceError } from "../../core/errors.js";
import { Probe } from "../../core/probe.js";
import { Status } from "../../core/status.js";
import type { Reader, ReadOptions } from "../../core/table.js";
import type { TableSpec } from "../row-rules.js";
import { BorrowedTable } from "./borrowed.js";

/** Each array is a copy, since a message takes along the whole buffer of a view. */
export interface Question extends Omit<ReadOptions, "onAnswer"> {
  readonly bytes: Uint8Array;
  readonly bounds: Uint32Array;
  readonly statuses: Uint8Array;
  readonly times: Float64Array | undefined;
}

export interface Reply extends Pick<Answers, "statuses" | "spans" | "counts"> {
  readonly bytes: Uint8Array;
  readonly problems: SentProblems;
}

export class AskedTable extends BorrowedTable {
  constructor(
    spec: TableSpec,
    private readonly ask: (question: Question) => Promise<Reply>,
  ) {
    super(spec);
  }

  get(probe: Probe, { onAnswer, ...options }: ReadOptions): Answers {
    const answers = new Answers(probe);
    const { bytes, bounds, statuses, times } = probe;
    if (!statuses.includes(Status.waiting)) return answers;
    const question = { bytes: new Uint8Array(bytes), bounds: bounds.slice(), statuses, times: times?.slice() };
    void this.ask({ ...options, ...question }).then((reply) => {
      answers.bytes = Buffer.from(reply.bytes.buffer);
      answers.statuses.set(reply.statuses);
      answers.spans.set(reply.spans);
      answers.counts.set(reply.counts);
      for (const [slot, problem] of problemsOf<Fault | SourceError>(reply.problems)) answers.setProblem(slot, problem);
      onAnswer();
    });
    return answers;
  }
}

/** It resolves once every slot has its answer. */
export function replyOf(table: Reader, { bytes, bounds, statuses, times, ...options }: Question): Promise<Reply> {
  const keys = { bytes: Buffer.from(bytes.buffer), bounds, statuses, areAll: true };
  const probe = new Probe(statuses.length, table.keyShape, []).addJson(NO_BYTES, [], keys);
  probe.times = times;
  return new Promise((resolve) => {
    let isDone = false;
    const onAnswer = (): void => {
      if (isDone || answers.statuses.includes(Status.waiting)) return;
      isDone = true;
      resolve(copyOf(answers));
      answers.release();
      probe.release();
    };
    const answers = table.get(probe, { ...options, onAnswer });
    onAnswer();
  });
}

function copyOf(answers: Answers): Reply {
  const { statuses, bytes, spans, counts } = answers;
  const problems = new Map<number, unknown>();
  for (let slot = 0; slot < statuses.length; slot++) {
    const hasProblem = statuses[slot] === Status.refused || statuses[slot] === Status.failed;
    if (hasProblem && answers.problemAt(slot) !== undefined) problems.set(slot, answers.problemAt(slot));
  }
  return {
    statuses,
    bytes: new Uint8Array(bytes),
    spans: spans.slice(),
    counts: counts.slice(),
    problems: sendableAll(problems),
  };
}
