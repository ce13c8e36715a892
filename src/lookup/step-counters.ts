import type { Key } from "../model/key.js";
import { STATUS_INFO, type StepCounter } from "../model/status.js";

/** The outcomes of a step's lookups. A wildcard counts one lookup per element. A `map` step's counters stay 0. */
export type StepStats = Readonly<Record<StepCounter, number>>;

/** A lookup that found no row. The time is set if the step has `asOf`. */
export interface Miss {
  readonly key: Key;
  readonly timeMs: number | undefined;
}

/** The counts of a worker thread since its last report, as they are sent to the main thread. */
export interface StepCountsDelta {
  readonly counts: readonly number[];
  readonly missed: Miss | undefined;
  readonly toleratedOutage: string | undefined;
}

/** One step's counters, across all runs of its pipeline. */
export class StepCounters {
  /** The number of lookups, indexed by status. */
  readonly counts = new Float64Array(STATUS_INFO.length);
  missed: Miss | undefined;
  /** The message of the latest outage that did not end a run, because of `onError`. */
  toleratedOutage: string | undefined;

  /** Returns the counts, and resets them to 0. */
  take(): StepCountsDelta {
    const counted = { counts: [...this.counts], missed: this.missed, toleratedOutage: this.toleratedOutage };
    this.counts.fill(0);
    this.toleratedOutage = undefined;
    return counted;
  }

  add({ counts, missed, toleratedOutage }: StepCountsDelta): void {
    for (let status = 0; status < counts.length; status++) this.counts[status]! += counts[status]!;
    this.missed ??= missed;
    this.toleratedOutage = toleratedOutage ?? this.toleratedOutage;
  }

  stats(): StepStats {
    const stats = { found: 0, missing: 0, noKey: 0, stale: 0, fallback: 0, failed: 0 };
    for (const [status, { counter }] of STATUS_INFO.entries()) stats[counter] += this.counts[status]!;
    return stats;
  }
}
