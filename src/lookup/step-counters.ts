import type { Key } from "../model/key.js";
import { STATUS_INFO, type StepCounter } from "../model/status.js";

/**
 * The outcomes of a step's lookups. `found`, `stale` and `fallback` are matches, so a key that stale rows lack counts
 * as `missing`. A wildcard counts one lookup per element. Other steps' counters stay 0.
 */
export type StepStats = Readonly<Record<Exclude<StepCounter, "skipped">, number>> & {
  /** For a step with `when`: the events that it left alone. */
  readonly skipped?: number;
};

export function countMatches({ found, stale, fallback }: StepStats): number {
  return found + stale + fallback;
}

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
  readonly presentPaths: ReadonlySet<number>;
  readonly judged: number;
}

/** One step's counters, across all runs of its pipeline. */
export class StepCounters {
  /** The number of lookups, indexed by status. */
  readonly counts = new Float64Array(STATUS_INFO.length);
  /** The first key that had no row. */
  missed: Miss | undefined;
  /** A key that had no row in the latest batch with a miss. Undefined if the events of that batch had no keys. */
  lastMissed: Miss | undefined;
  /** The message of the latest outage that did not end a run, because of `onError`. */
  toleratedOutage: string | undefined;

  /** For a `where`: which of its paths some event has had, and how many events it has seen while one was still absent. */
  readonly presentPaths = new Set<number>();
  judged = 0;

  constructor(private readonly hasGuard = false) {}

  /** Returns the counts, and resets them to 0. */
  take(): StepCountsDelta {
    const { missed, toleratedOutage, presentPaths, judged } = this;
    const counted = { counts: [...this.counts], missed, toleratedOutage, presentPaths, judged };
    this.judged = 0;
    this.counts.fill(0);
    this.toleratedOutage = undefined;
    return counted;
  }

  add({ counts, missed, toleratedOutage, presentPaths, judged }: StepCountsDelta): void {
    for (const path of presentPaths) this.presentPaths.add(path);
    this.judged += judged;
    for (let status = 0; status < counts.length; status++) this.counts[status]! += counts[status]!;
    this.missed ??= missed;
    this.toleratedOutage = toleratedOutage ?? this.toleratedOutage;
  }

  stats(): StepStats {
    const stats = { found: 0, missing: 0, noKey: 0, stale: 0, fallback: 0, failed: 0, skipped: 0 };
    for (const [status, { counter }] of STATUS_INFO.entries()) stats[counter] += this.counts[status]!;
    const { skipped, ...lookups } = stats;
    return this.hasGuard ? stats : lookups;
  }
}
