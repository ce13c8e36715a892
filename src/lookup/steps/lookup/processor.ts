import { RecordError, SourceError } from "../../../base/errors.js";
import type { TimeReader } from "../../../base/time/reader.js";
import type { Answers } from "../../../model/answers.js";
import type { Batch, BatchScan, EventFailure, InFlightBatch, RejectEvent } from "../../../model/batch.js";
import type { Probe } from "../../../model/probe.js";
import type { ScanPlan } from "../../../model/scan-plan.js";
import { STATUS_INFO, Status } from "../../../model/status.js";
import type { TableReader } from "../../../model/table.js";
import type { DropEvent, StageProcessor } from "../../stage.js";
import type { StepCounters } from "../../step-counters.js";
import type { StepRunContext } from "../contract.js";
import type { LookupOptions } from "./options.js";

/** A lookup step in one run, bound to its table and counters. */
export interface BoundLookup extends Pick<StepRunContext, "findWatermark"> {
  readonly options: LookupOptions;
  readonly table: TableReader;
  readonly many: boolean;
  /** Reads the events' times, if the step has `asOf`. */
  readonly times: TimeReader | undefined;
  readonly counters: StepCounters;
}

/** One step's lookups for one batch. */
interface StepLookup extends BoundLookup {
  readonly probe: Probe;
  readonly answers: Answers;
  /** Event `i` has the slots from `firsts[i]` up to `firsts[i + 1]`. */
  readonly firsts: Uint32Array;
}

/** Scans a batch once, and queries every table of the stage at the same time. */
export class LookupProcessor<B extends Batch<B>> implements StageProcessor<B> {
  readonly #scan: BatchScan<B>;
  readonly #lookups: readonly StepLookup[];
  /** For each event, 1 once a step has dropped it. Later steps then neither classify nor count that event. */
  readonly #isDropped: Uint8Array;

  constructor(
    plan: ScanPlan,
    lookups: readonly BoundLookup[],
    { batch, inputBatch }: InFlightBatch<B>,
    onAnswer: () => void,
  ) {
    const { records } = inputBatch;
    this.#scan = batch.scan(plan);
    this.#isDropped = new Uint8Array(batch.count);
    this.#lookups = lookups.map((lookup, i) => {
      const { table, times, findWatermark } = lookup;
      const { asOf, tolerance, wait } = lookup.options;
      const probe = this.#scan.probe(plan.steps[i]!);
      const firsts = this.#scan.firstSlots(plan.steps[i]!);
      if (asOf !== undefined && asOf.field === undefined) {
        let event = 0;
        probe.addTimes((slot) => {
          while (firsts[event + 1]! <= slot) event++;
          return times!.fromTimestamp(records?.timestamps[batch.origins[event]!]);
        });
      }
      if (findWatermark !== undefined) probe.addWatermarks(findWatermark(records?.partition));
      return { ...lookup, probe, firsts, answers: table.get(probe, { onAnswer, tolerance, wait }) };
    });
  }

  firstWaiting(from: number, to: number): number {
    let first = to;
    for (let i = 0; i < this.#lookups.length; i++) {
      const { answers, firsts } = this.#lookups[i]!;
      const slot = answers.statuses.indexOf(Status.waiting, firsts[from]);
      if (slot >= 0 && slot < firsts[first]!) for (first = from; firsts[first + 1]! <= slot; ) first++;
    }
    return first;
  }

  estimateBytes(from: number, to: number): number {
    const last = this.#lookups.at(-1);
    if (!last?.options.explode) return this.#estimateUnexploded(from, to);
    let bytes = 0;
    for (let event = from; event < to; event++) {
      const rowBytes = last.answers.sizeOf(event, event + 1);
      const repeatedBytes = this.#estimateUnexploded(event, event + 1) - rowBytes;
      bytes += repeatedBytes * Math.max(1, last.answers.counts[event]!) + rowBytes;
    }
    return bytes;
  }

  classify(from: number, to: number, drop: DropEvent): void {
    const isDropped = this.#isDropped;
    const dropOnce: DropEvent = (event, failure) => {
      isDropped[event] = 1;
      drop(event, failure);
    };
    const { faults } = this.#scan;
    for (let event = from; faults.size > 0 && event < to; event++)
      if (faults.has(event)) dropOnce(event, faults.get(event));
    for (const lookup of this.#lookups) classifyStep(lookup, from, to, isDropped, dropOnce);
  }

  buildResults(events: Uint32Array, reject: RejectEvent): B {
    const answers = this.#lookups.map((lookup) => lookup.answers);
    return this.#scan.finish(events, answers, reject);
  }

  release(): void {
    this.#scan.release();
    for (const { probe, answers } of this.#lookups) {
      probe.release();
      answers.release();
    }
  }

  #estimateUnexploded(from: number, to: number): number {
    let bytes = this.#scan.sizeOf(from, to);
    for (const { answers, firsts } of this.#lookups) bytes += answers.sizeOf(firsts[from]!, firsts[to]!);
    return bytes;
  }
}

function classifyStep(lookup: StepLookup, from: number, to: number, isDropped: Uint8Array, drop: DropEvent): void {
  const { firsts } = lookup;
  const { statuses } = lookup.answers;
  const { counts } = lookup.counters;
  let found = 0;
  for (let event = from, slot = firsts[from]!; event < to; event++) {
    const end = firsts[event + 1]!;
    let isFound = true;
    for (const isKept = isDropped[event] === 0; isKept && slot < end; slot++) {
      const status = statuses[slot]!;
      if (status === Status.found) found++;
      else {
        counts[status]!++;
        isFound = false;
      }
    }
    slot = end;
    if (!isFound) classifyEvent(lookup, event, drop);
  }
  counts[Status.found]! += found;
}

/** Drops an event if need be. `refused` beats an outage, as it does not depend on the source. Both beat a miss. */
function classifyEvent(lookup: StepLookup, event: number, drop: DropEvent): void {
  const { options, probe, answers, firsts, counters } = lookup;
  let failure: EventFailure | undefined;
  let hasMiss = false;
  for (let slot = firsts[event]!; slot < firsts[event + 1]!; slot++) {
    const status = answers.statuses[slot]!;
    const { hasRow, isMiss } = STATUS_INFO[status]!;
    if (status === Status.missing) counters.missed ??= { key: probe.keyAt(slot), timeMs: probe.times?.[slot] };
    if (isMiss) hasMiss = true;
    else if (!hasRow && (failure === undefined || status === Status.refused)) failure = answers.problemAt(slot);
  }
  if (failure instanceof SourceError && options.onError !== "fail") {
    counters.toleratedOutage = failure.message;
    failure = options.onError === "reject" ? new RecordError("lookup-failed", failure.message) : undefined;
  }
  if (failure !== undefined || (hasMiss && options.how === "inner")) drop(event, failure);
}
