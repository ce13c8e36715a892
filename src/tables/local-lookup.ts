// Lookups in a table that holds all its rows: a preloaded table or a changelog.

import type { SourceError } from "../base/errors.js";
import { Answers } from "../model/answers.js";
import { LATEST, type Probe } from "../model/probe.js";
import { HAS_KEY, Status } from "../model/status.js";
import type { TableState } from "../model/table.js";
import type { OldestTime, RowStore } from "../state/stores.js";
import type { RowRules } from "./row-rules.js";

/** The period from a source's failure until its recovery. */
export interface Outage {
  readonly error: SourceError;
  /** The start, as a wall-clock time, since an outage may predate a restart and is sent to other threads. */
  readonly sinceMs: number;
}

export interface LocalTableState {
  readonly store: Pick<RowStore, "read"> | undefined;
  /** The value of `Source.paddedKeyColumns` when the rows were read. */
  readonly paddedKeyColumns?: readonly number[] | undefined;
  /** Always set if there is no store. */
  readonly outage: Outage | undefined;
  /** In milliseconds, or Infinity. */
  readonly staleIfError: number;
  readonly rules: RowRules;
}

/** Answers every slot synchronously. During an outage the answers are stale, and after `staleIfError` they fail. */
export function lookUpLocally(state: LocalTableState, probe: Probe, oldest: OldestTime, wallMs: number): Answers {
  const { store, paddedKeyColumns, outage, rules } = state;
  if (store === undefined || classifyLocalTable(state, wallMs) === "down") {
    const failed = new Answers(probe);
    for (let slot = 0; slot < probe.count; slot++) {
      if (probe.statuses[slot] === HAS_KEY) failed.setProblem(slot, outage!.error);
    }
    return failed;
  }
  const [found, missing] = outage === undefined ? [Status.found, Status.missing] : [Status.stale, Status.staleMiss];
  const rows = store.read(probe.withoutPadding(paddedKeyColumns), oldest);
  const answers = new Answers(probe, rows);
  const { statuses } = answers;
  const { counts } = rows;
  for (let slot = 0; slot < statuses.length; slot++) {
    if (statuses[slot] !== Status.waiting) continue;
    statuses[slot] = counts[slot] === 0 ? missing : found;
    const fault = counts[slot]! > 1 ? rules.checkCount(probe.keyAt(slot), counts[slot]!) : undefined;
    if (fault !== undefined) answers.setProblem(slot, fault);
  }
  return answers;
}

export function classifyLocalTable(
  { store, outage, staleIfError }: Omit<LocalTableState, "rules">,
  wallMs: number,
): TableState {
  if (outage === undefined) return store === undefined ? "loading" : "ok";
  return store === undefined || wallMs - outage.sinceMs >= staleIfError ? "down" : "stale";
}

/** Returns the lower time bound that `tolerance` sets, in every table mode. The bound is inclusive. */
export function withinTolerance(toleranceMs = Infinity): OldestTime {
  return (atMs) => (toleranceMs === Infinity || atMs === LATEST ? -Infinity : atMs - toleranceMs);
}
