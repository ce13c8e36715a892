import type { HeldRow } from "../../model/row.js";

/** The versions of one key, as one load found them. */
export interface History {
  /** The intervals are in time order. Nothing is known about any gaps between them. */
  readonly intervals: readonly VersionInterval[];
  /** The load's sequence number, which is assigned when it starts. */
  readonly load: number;
  /** The wall-clock time at which the load started. */
  readonly loadedAtMs: number;
}

/** The time during which one version applies. There is no row after a delete, or before the first version. */
export interface VersionInterval {
  readonly fromMs: number;
  readonly untilMs: number;
  readonly row: HeldRow | undefined;
}

export type Version = Omit<VersionInterval, "untilMs">;

/**
 * Builds intervals from versions in source order, where the later of two with one time wins. If the source returned
 * only the versions for the times `onlyAt`, others may lie between them, so only the intervals at those times are kept.
 */
export function buildIntervals(versions: readonly Version[], onlyAt: readonly number[] | undefined): VersionInterval[] {
  const sorted = [{ fromMs: -Infinity, row: undefined }, ...versions.toSorted((a, b) => a.fromMs - b.fromMs)];
  const intervals = sorted
    .map(({ fromMs, row }, i) => ({ fromMs, untilMs: sorted[i + 1]?.fromMs ?? Infinity, row }))
    .filter(({ fromMs, untilMs }) => fromMs < untilMs);
  if (onlyAt === undefined) return intervals;
  const known = new Set(onlyAt.map((timeMs) => findInterval(intervals, timeMs)));
  return intervals.filter((interval) => known.has(interval));
}

export function findInterval(intervals: readonly VersionInterval[], timeMs: number): VersionInterval | undefined {
  let [low, high] = [0, intervals.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (intervals[middle]!.fromMs <= timeMs) low = middle + 1;
    else high = middle;
  }
  const interval = intervals[low - 1];
  return interval !== undefined && (timeMs < interval.untilMs || interval.untilMs === Infinity) ? interval : undefined;
}
