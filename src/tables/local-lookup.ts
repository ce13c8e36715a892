// The answers of a table that holds all its rows.

import type { SourceError } from "../base/errors.js";
import { Answers } from "../model/answers.js";
import { LATEST, type Probe } from "../model/probe.js";
import { HAS_KEY, Status } from "../model/status.js";
import type { OldestTime, RowStore } from "../state/stores.js";
import type { RowRules } from "./row-rules.js";

/** From when a source fails until it is back. */
export interface Outage {
  readonly error: SourceError;
  /** A wall time, since it may date from before a restart, and goes to other threads. */
  readonly sinceMs: number;
}

export interface LocalTableState {
  readonly store: Pick<RowStore, "read"> | undefined;
  /** As `Source.paddedKeyColumns` was when the rows were read. */
  readonly paddedKeyColumns?: readonly number[] | undefined;
  /** It is set if there is no store. */
  readonly outage: Outage | undefined;
  /** In milliseconds, or Infinity. */
  readonly staleIfError: number;
  readonly rules: RowRules;
}

/** Answers every slot at once: from the store, as stale during an outage, and as failed once that has lasted too long. */
export function lookUpLocally(
  { store, paddedKeyColumns, outage, staleIfError, rules }: LocalTableState,
  probe: Probe,
  oldest: OldestTime,
  wallMs: number,
): Answers {
  if (store === undefined || (outage !== undefined && wallMs - outage.sinceMs >= staleIfError)) {
    return failures(probe, outage!.error);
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

/** What `tolerance` means, in every mode. It is inclusive. */
export function withinTolerance(toleranceMs = Infinity): OldestTime {
  return (atMs) => (toleranceMs === Infinity || atMs === LATEST ? -Infinity : atMs - toleranceMs);
}

function failures(probe: Probe, error: SourceError): Answers {
  const answers = new Answers(probe);
  for (let slot = 0; slot < probe.count; slot++) {
    if (probe.statuses[slot] === HAS_KEY) answers.setProblem(slot, error);
  }
  return answers;
}
