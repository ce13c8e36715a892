// Debezium's dates and timestamps, which are counts since 1970.
import { formatEpochDay, formatEpochNanos, type TimeUnit, UNIT_NANOS } from "../../../base/time/counts.js";
import { quote } from "../../../base/wording.js";
import { convertValue, type SourceDialect } from "../../rows/types.js";
import { RecodeError, type Recoder } from "../recoders.js";

/** The counts of days for PostgreSQL's infinite dates. Releases of Debezium differ, since they overflow 32 bits. */
const INFINITE_DAYS: Readonly<Record<string, string>> = {
  2146033979: '"infinity"',
  "-2147472692": '"infinity"',
  "-2147472691": '"-infinity"',
};
/** PostgreSQL's infinite timestamps are these counts or lie beyond them, in any unit. */
const INFINITE_COUNTS = { positive: 9_223_372_036_825_200_000n, negative: -9_223_372_036_832_400_000n };

export function decodeDate(json: string): string {
  return INFINITE_DAYS[json] ?? `"${formatEpochDay(Number(BigInt(json)))}"`;
}

/** Decodes a timestamp from a column without a time zone, which Debezium sends as if it were in UTC. */
export function decodeTimestamp(json: string, unit: TimeUnit, spelling: SourceDialect): string {
  const count = BigInt(json);
  if (count >= INFINITE_COUNTS.positive) return '"infinity"';
  if (count <= INFINITE_COUNTS.negative) return '"-infinity"';
  const text = `"${formatEpochNanos(count * UNIT_NANOS[unit])}"`;
  return convertValue(text, "timestamp", spelling) ?? text;
}

/** The range of the years 0001 to 9999, in epoch milliseconds. */
const DATABASE_YEARS = { first: -62_135_596_800_000n, last: 253_402_300_799_999n };
/** The bound on plausible times: the year 2286 in milliseconds, but April 1970 in microseconds. */
const MAX_PLAUSIBLE_MS = 10_000_000_000_000n;
/** Times on 9999-12-31 that tables use for "no end", in milliseconds. */
const NO_END = [253_402_214_400_000n, 253_402_300_799_000n, 253_402_300_799_997n, DATABASE_YEARS.last];

/**
 * Creates the recoder of a timestamp column in a log without schemas. Unless a unit is given, it is inferred from each
 * count's size. A count too large for the coarser units also fixes the unit of later counts. A small one fits any unit.
 */
export function createTimestampDecoder(column: string, given: TimeUnit | undefined, spelling: SourceDialect): Recoder {
  let knownUnit: TimeUnit | undefined;
  return (json) => {
    if (!/^-?\d+$/.test(json)) return json;
    const count = BigInt(json);
    if (given !== undefined || count >= INFINITE_COUNTS.positive || count <= INFINITE_COUNTS.negative)
      return decodeTimestamp(json, given ?? "ms", spelling);
    const units = findPossibleUnits(count);
    if (knownUnit !== undefined && UNIT_NANOS[knownUnit] <= UNIT_NANOS[units[0]!])
      return decodeTimestamp(json, knownUnit, spelling);
    if (units.length === 1) {
      if (units[0] !== "ms") knownUnit = units[0];
      return decodeTimestamp(json, units[0]!, spelling);
    }
    const readings = units.map((one) => `${decodeTimestamp(json, one, spelling)} in ${one}`).join(" or ");
    const fix = `Give it a unit under types, as in { type: timestamp, unit: ${units[1]} }, or turn the connector's schemas on.`;
    throw new RecodeError(`The column ${quote(column)} holds ${json}, which may be ${readings}. ${fix}`);
  };
}

/** Returns a count's unit, or two if it is an implausible year in one unit and within years of 1970 in the next. */
function findPossibleUnits(count: bigint): TimeUnit[] {
  for (const unit of ["ms", "us"] as const) {
    const countMs = (count * UNIT_NANOS[unit]) / UNIT_NANOS.ms;
    if ((countMs > -MAX_PLAUSIBLE_MS && countMs < MAX_PLAUSIBLE_MS) || NO_END.includes(countMs)) return [unit];
    if (countMs >= DATABASE_YEARS.first && countMs <= DATABASE_YEARS.last) return [unit, unit === "ms" ? "us" : "ns"];
  }
  return ["ns"];
}
