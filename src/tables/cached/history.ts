import { getRowJson, type HeldRow } from "../../model/row.js";

/** What one load learnt of a key's versions. */
export interface History {
  /** In order. There may be gaps between them, of which nothing is known. */
  readonly spans: readonly VersionInterval[];
  /** Loads are numbered as they start. */
  readonly load: number;
  /** The wall time at which it started. */
  readonly loadedAtMs: number;
}

/** A version from its time up to that of the next. It has no row if it is a delete, or comes before the first. */
export interface VersionInterval {
  readonly fromMs: number;
  readonly untilMs: number;
  readonly row: HeldRow | undefined;
}

export type Version = Omit<VersionInterval, "untilMs">;

/** What a span takes on the heap beside its row's text. */
const SPAN_BYTES = 96;

/**
 * `versions` are as they came, and of two with one time the later stays. If they are only those that some times
 * need, then two that follow one another here may not do so in the source, and only the spans of those times are known.
 */
export function buildIntervals(versions: readonly Version[], onlyAt: readonly number[] | undefined): VersionInterval[] {
  const sorted = [{ fromMs: -Infinity, row: undefined }, ...versions.toSorted((a, b) => a.fromMs - b.fromMs)];
  const spans = sorted
    .map(({ fromMs, row }, i) => ({ fromMs, untilMs: sorted[i + 1]?.fromMs ?? Infinity, row }))
    .filter(({ fromMs, untilMs }) => fromMs < untilMs);
  if (onlyAt === undefined) return spans;
  const known = new Set(onlyAt.map((timeMs) => findInterval(spans, timeMs)));
  return spans.filter((span) => known.has(span));
}

export function findInterval(spans: readonly VersionInterval[], timeMs: number): VersionInterval | undefined {
  let [low, high] = [0, spans.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (spans[middle]!.fromMs <= timeMs) low = middle + 1;
    else high = middle;
  }
  const span = spans[low - 1];
  return span !== undefined && (timeMs < span.untilMs || span.untilMs === Infinity) ? span : undefined;
}

export function measureHistoryBytes({ spans }: History): number {
  return spans.reduce((sum, { row }) => sum + SPAN_BYTES + (row === undefined ? 0 : getRowJson(row).length), 0);
}
