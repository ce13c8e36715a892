// Asking a table directly, by keys that are JSON objects such as {"id":42}.

import { RecordError } from "../base/errors.js";
import type { Limits } from "../base/memory-budget.js";
import type { TimeReader } from "../base/time/reader.js";
import { createFrameReject } from "../batches/input-batches.js";
import type { Frames } from "../formats/frames.js";
import { validateObjects } from "../formats/json/validation.js";
import { Columns } from "../formats/rows/columns.js";
import { fillProbe } from "../kernel/keys.js";
import type { KeyShape } from "../model/key.js";
import { LATEST, Probe } from "../model/probe.js";
import { STATUS_INFO, type StatusName } from "../model/status.js";
import type { ReadOptions, TableReader } from "../model/table.js";
import { awaitAnswers } from "../tables/answers.js";
import { RequestResults } from "./request-results.js";

export interface KeyLookupResults {
  readonly results: RequestResults;
  /** By key. That of a reject is `failed`. */
  readonly statuses: readonly StatusName[];
}

/** How keys are asked of a table with versions. A key's own `asOf` member comes before the one given here. */
export interface AsOfOptions extends Pick<ReadOptions, "tolerance" | "wait"> {
  readonly reader: TimeReader;
  readonly asOf?: string | undefined;
}

export const AS_OF = "asOf";

const columnsByShape = new WeakMap<KeyShape, Columns>();

/** A slot for each frame. One that is no object, or no key, has a fault. */
export function createKeyProbe(
  frames: Frames,
  shape: KeyShape,
  { maxDepth }: Limits,
  timing?: AsOfOptions,
): { probe: Probe; faults: Map<number, RecordError> } {
  if (!columnsByShape.has(shape)) columnsByShape.set(shape, new Columns([...shape.columns, AS_OF]));
  const columns = columnsByShape.get(shape)!;
  const { bytes, tape, faults } = validateObjects(frames, { scanner: columns, maxDepth, compactIf: 0 });
  const parts = shape.columns.map((_, column) => columns.copySpans(tape, column));
  const probe = fillProbe(new Probe(frames.lines.length, shape, shape.columns), bytes, parts);
  if (timing !== undefined) {
    const { reader, asOf } = timing;
    const own = shape.columns.includes(AS_OF) ? undefined : columns.copySpans(tape, shape.columns.length);
    const shared = asOf === undefined ? LATEST : reader.fromValue(asOf);
    probe.addTimes((slot) =>
      own?.[slot * 2 + 1] ? reader.fromJson(bytes, own[slot * 2]!, own[slot * 2 + 1]!) : shared,
    );
  }
  for (const [slot, fault] of probe.faults ?? []) faults.set(slot, fault);
  return { probe, faults };
}

/** An outage is the results' `failure`. */
export async function lookUp(
  table: TableReader,
  frames: Frames,
  limits: Limits,
  timing?: AsOfOptions,
): Promise<KeyLookupResults> {
  const { probe, faults } = createKeyProbe(frames, table.keyShape, limits, timing);
  const answers = await awaitAnswers(probe, table, { tolerance: timing?.tolerance, wait: timing?.wait });
  const results = new RequestResults(probe.count, answers.bytes.length);
  results.checkSize(answers.sizeOf(0, probe.count));
  results.add(answers.bytes);
  const statuses = Array.from(answers.statuses, (status, slot) => {
    const { hasRow, isMiss, name } = STATUS_INFO[status]!;
    const problem = faults.get(slot) ?? (hasRow || isMiss ? undefined : answers.problemAt(slot));
    if (problem instanceof RecordError) results.rejects.set(slot, createFrameReject(frames, slot, problem));
    else if (problem !== undefined) results.failure ??= problem;
    else if (hasRow) results.place(slot, answers.spans[slot * 2]!, answers.spans[slot * 2 + 1]!);
    return problem === undefined ? name : "failed";
  });
  answers.release();
  probe.release();
  return { results, statuses };
}
