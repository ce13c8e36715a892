import type { Key } from "../model/key.js";
import { STATUS_INFO, type StepCounter } from "../model/status.js";

/** How a step's lookups went. A wildcard makes one for each element. A `map` step's counters stay 0. */
export type StepStats = Readonly<Record<StepCounter, number>>;

/** A lookup that found no row. It has a time if its step has `asOf`. */
export interface Miss {
  readonly key: Key;
  readonly timeMs: number | undefined;
}

/** What one thread has counted, on its way to another. */
export interface StepCountsDelta {
  readonly counts: readonly number[];
  readonly missed: Miss | undefined;
  readonly toleratedOutage: string | undefined;
}

/** One step's counters, across all runs of its pipeline. */
export class StepCounters {
  /** By status. */
  readonly counts = new Float64Array(STATUS_INFO.length);
  missed: Miss | undefined;
  /** The message of the latest that `onError` kept from ending a run. */
  toleratedOutage: string | undefined;

  /** Starts again from 0. */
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
