// Counts since 1970 as ISO 8601, to the nanosecond and in any year.

/** What a `unit` option may say. */
export const TIME_UNITS = ["s", "ms", "us", "ns"] as const;
export type TimeUnit = (typeof TIME_UNITS)[number];

export const UNIT_NANOS: Readonly<Record<TimeUnit, bigint>> = { s: 1_000_000_000n, ms: 1_000_000n, us: 1000n, ns: 1n };

const DAY_NANOS = 86_400_000_000_000n;
const DAY_MS = 86_400_000;
const JULIAN_DAY_OF_1970 = 2_440_588n;
/** After these the calendar repeats. */
const CYCLE = { days: 146_097, years: 400 };

/** A year beyond four digits has a sign and six. */
export function formatEpochDay(days: number): string {
  const cycles = Math.floor(days / CYCLE.days);
  const date = new Date((days - cycles * CYCLE.days) * DAY_MS);
  const year = date.getUTCFullYear() + cycles * CYCLE.years;
  const digits = year >= 0 && year <= 9999 ? padded(year, 4) : (year < 0 ? "-" : "+") + padded(Math.abs(year), 6);
  return `${digits}-${padded(date.getUTCMonth() + 1)}-${padded(date.getUTCDate())}`;
}

/** A time of day, without trailing zeros in its fraction. */
export function formatTimeOfDay(nanos: bigint): string {
  const [seconds, rest] = [Number(nanos / 1_000_000_000n), Number(nanos % 1_000_000_000n)];
  const fraction = rest === 0 ? "" : `.${padded(rest, 9).replace(/0+$/, "")}`;
  return `${padded(Math.floor(seconds / 3600))}:${padded(Math.floor(seconds / 60) % 60)}:${padded(seconds % 60)}${fraction}`;
}

/** Without a zone. */
export function formatEpochNanos(nanos: bigint): string {
  const sinceMidnight = ((nanos % DAY_NANOS) + DAY_NANOS) % DAY_NANOS;
  return `${formatEpochDay(Number((nanos - sinceMidnight) / DAY_NANOS))}T${formatTimeOfDay(sinceMidnight)}`;
}

/** A Julian day and the nanoseconds into it. Spark works these out in 64-bit microseconds, which wrap around. */
export function readInt96Nanos(bytes: Buffer): bigint {
  const nanos = (BigInt(bytes.readInt32LE(8)) - JULIAN_DAY_OF_1970) * DAY_NANOS + bytes.readBigInt64LE();
  return BigInt.asIntN(64, nanos / 1000n) * 1000n + (nanos % 1000n);
}

function padded(number: number, digits = 2): string {
  return String(number).padStart(digits, "0");
}
