// Reads only the versions that some times need: for each time, the version in force and the next one. With an index on
// the key and the time, each version costs one index seek, however long the history is.
import { formatScaledDecimal } from "../../base/decimal.js";
import { formatEpochNanos, UNIT_NANOS } from "../../base/time/counts.js";
import { offsetsAround } from "../../base/time/dates.js";
import type { TimeOptions } from "../../base/time/options.js";
import { LATEST } from "../../model/probe.js";
import type { SqlCell, SqlColumn, Statement } from "./driver.js";
import type { BoundColumn, OpenRelation } from "./projection.js";

/** The databases accept only the years 0001 to 9999. These bounds leave a day of margin for time zones. */
const [MIN_TIME_MS, MAX_TIME_MS] = [Date.parse("0001-01-02T00:00:00Z"), Date.parse("9999-12-30T00:00:00Z")];
const DAY_MS = 86_400_000;
const SCALES = { s: 9, ms: 6, us: 3, ns: 0 } as const;

/** Returns two column values. Those up to `low` are at or before the time, and those above `high` are after it. */
type TimeBounds = (timeMs: number) => readonly [low: string, high: string];

export interface VersionRequest {
  readonly key: readonly SqlCell[];
  readonly timeMs: number;
}

/** Creates the bounds for a time column, or returns undefined if the database cannot order its times, as with text. */
export function createTimeBounds(
  { kind, type, spelling }: BoundColumn,
  { unit = "ms", format, zone }: Partial<Pick<TimeOptions, "unit" | "format" | "zone">>,
): TimeBounds | undefined {
  if (kind === "integer" || kind === "number") {
    if (format !== undefined || type === "date" || type === "timestamp") return undefined;
    return (timeMs) => {
      // Times are read to the microsecond, so any value within the same microsecond counts as at or before this time.
      const count = formatScaledDecimal(toNanos(timeMs) + 999n, SCALES[unit]);
      const whole = BigInt(count.split(".")[0]!);
      return kind === "number" ? [count, count] : [String(timeMs < 0 ? whole - 1n : whole), String(whole)];
    };
  }
  if (kind !== "instant" && kind !== "wallTime" && kind !== "date") return undefined;
  const columnZone = kind === "instant" ? undefined : kind === "wallTime" ? (spelling.zone ?? zone) : zone;
  return (timeMs) => {
    const offsets = columnZone === undefined ? [0] : offsetsAround(columnZone, timeMs);
    // A date column that has an entry in `types` may be read in a different zone.
    const marginMs = kind === "date" && type !== undefined ? DAY_MS : 0;
    const formatCell = (offsetMs: number): string => {
      const text = formatEpochNanos(toNanos(Math.min(Math.max(timeMs + offsetMs, MIN_TIME_MS), MAX_TIME_MS)));
      return kind === "date" ? text.slice(0, 10) : text.replace("T", " ");
    };
    return [formatCell(Math.min(...offsets) - marginMs), formatCell(Math.max(...offsets) + marginMs)];
  };
}

/** Returns the query, or undefined if no row can have any of the keys. The query may return a version twice. */
export function createVersionsStatement(
  { driver, from, projection }: OpenRelation,
  timeColumn: SqlColumn,
  bounds: TimeBounds,
  requests: readonly VersionRequest[],
): Statement | undefined {
  const values: unknown[] = [];
  const time = driver.quote(timeColumn.name);
  const newest = `ORDER BY ${time} DESC LIMIT 1`;
  const selects = requests.flatMap(({ key, timeMs }) => {
    const hasKey = driver.matchExactKey(projection.keys, key, values);
    if (hasKey === undefined) return [];
    const select = (where: string): string => `(SELECT ${projection.list} FROM ${from} WHERE ${hasKey} AND ${where})`;
    if (timeMs === LATEST) return select(`${time} IS NOT NULL ${newest}`);
    const [low, high] = bounds(timeMs).map((cell) => (/^-?[\d.]+$/.test(cell) ? cell : `'${cell}'`));
    return [
      select(`${time} <= ${low} ${newest}`),
      ...(low === high ? [] : [select(`${time} > ${low} AND ${time} <= ${high}`)]),
      select(`${time} > ${high} ORDER BY ${time} LIMIT 1`),
    ];
  });
  return selects.length === 0 ? undefined : { sql: selects.join(" UNION ALL "), values };
}

function toNanos(timeMs: number): bigint {
  const wholeMs = Math.floor(timeMs);
  return BigInt(wholeMs) * UNIT_NANOS.ms + BigInt(Math.round((timeMs - wholeMs) * 1000)) * UNIT_NANOS.us;
}
