// Reading only the versions that some times need: for each, the one in force and the one after it. With an index on
// the key and the time, each is one step down the index, however long the history.
import { formatScaledDecimal } from "../../base/decimal.js";
import { formatEpochNanos, UNIT_NANOS } from "../../base/time/counts.js";
import { offsetsAround } from "../../base/time/dates.js";
import type { TimeOptions } from "../../base/time/options.js";
import { LATEST } from "../../model/probe.js";
import type { Cell, SqlColumn, SqlDriver, Statement } from "./driver.js";
import type { BoundColumn, Projection } from "./selection.js";

/** The years 0001 to 9999, less a day for the zones. The databases take no others. */
const [FIRST_MS, LAST_MS] = [Date.parse("0001-01-02T00:00:00Z"), Date.parse("9999-12-30T00:00:00Z")];
const DAY_MS = 86_400_000;
const SCALES = { s: 9, ms: 6, us: 3, ns: 0 } as const;

/** Two values of the column: those up to the first are at or before a time, and those above the second after it. */
type TimeBounds = (timeMs: number) => readonly [low: string, high: string];

export interface VersionRequest {
  readonly key: readonly Cell[];
  readonly times: readonly number[];
}

/** Undefined if the database cannot tell the order of the times, as of text. */
export function createTimeBounds(
  { kind, type, spelling }: BoundColumn<SqlColumn>,
  { unit = "ms", format, zone }: Pick<TimeOptions, "unit" | "format" | "zone">,
): TimeBounds | undefined {
  if (kind === "integer" || kind === "number") {
    if (format !== undefined || type === "date" || type === "timestamp") return undefined;
    return (timeMs) => {
      // A time is read to the microsecond, so all that lies within that one is at or before it.
      const count = formatScaledDecimal(nanosOf(timeMs) + 999n, SCALES[unit]);
      const whole = BigInt(count.split(".")[0]!);
      return kind === "number" ? [count, count] : [String(timeMs < 0 ? whole - 1n : whole), String(whole)];
    };
  }
  if (kind !== "instant" && kind !== "wallTime" && kind !== "date") return undefined;
  const own = kind === "instant" ? undefined : kind === "wallTime" ? (spelling.zone ?? zone) : zone;
  return (timeMs) => {
    const offsets = own === undefined ? [0] : offsetsAround(own, timeMs);
    // A date that is typed may be read in another zone than this.
    const marginMs = kind === "date" && type !== undefined ? DAY_MS : 0;
    const cellOf = (offsetMs: number): string => {
      const text = formatEpochNanos(nanosOf(Math.min(Math.max(timeMs + offsetMs, FIRST_MS), LAST_MS)));
      return kind === "date" ? text.slice(0, 10) : text.replace("T", " ");
    };
    return [cellOf(Math.min(...offsets) - marginMs), cellOf(Math.max(...offsets) + marginMs)];
  };
}

/** Undefined if no row can have any of the keys. A version may come more than once. */
export function createVersionsStatement<Column extends SqlColumn>(
  driver: SqlDriver<Column>,
  { from, known, column, bounds }: { from: string; known: Projection<Column>; column: Column; bounds: TimeBounds },
  asked: readonly VersionRequest[],
): Statement | undefined {
  const values: unknown[] = [];
  const time = driver.quote(column.name);
  const selects = asked.flatMap(({ key, times }) => {
    const isKey = driver.equality(known.keys, key, values);
    if (isKey === undefined) return [];
    const select = (condition: string): string => `(SELECT ${known.list} FROM ${from} WHERE ${isKey} AND ${condition})`;
    const last = `ORDER BY ${time} DESC LIMIT 1`;
    return times.flatMap((timeMs) => {
      if (timeMs === LATEST) return select(`${time} IS NOT NULL ${last}`);
      const [low, high] = bounds(timeMs).map((cell) => (/^-?[\d.]+$/.test(cell) ? cell : `'${cell}'`));
      return [
        select(`${time} <= ${low} ${last}`),
        ...(low === high ? [] : [select(`${time} > ${low} AND ${time} <= ${high}`)]),
        select(`${time} > ${high} ORDER BY ${time} LIMIT 1`),
      ];
    });
  });
  return selects.length === 0 ? undefined : { sql: selects.join(" UNION ALL "), values };
}

function nanosOf(timeMs: number): bigint {
  const wholeMs = Math.floor(timeMs);
  return BigInt(wholeMs) * UNIT_NANOS.ms + BigInt(Math.round((timeMs - wholeMs) * 1000)) * UNIT_NANOS.us;
}
