// Formats counts since the Unix epoch as ISO 8601, to the nanosecond and in any year.

/** The values of a `unit` option. */
export const TIME_UNITS = ["s", "ms", "us", "ns"] as const;
export type TimeUnit = (typeof TIME_UNITS)[number];

export const UNIT_NANOS: Readonly<Record<TimeUnit, bigint>> = { s: 1_000_000_000n, ms: 1_000_000n, us: 1000n, ns: 1n };

const DAY_NANOS = 86_400_000_000_000n;
const DAY_MS = 86_400_000;
const JULIAN_DAY_OF_1970 = 2_440_588n;
/** The Gregorian calendar repeats after this period. */
const CYCLE = { days: 146_097, years: 400 };

/** Formats days since 1970 as a date. A year outside 0000 to 9999 gets a sign and six digits. */
export function formatEpochDay(days: number): string {
  const cycles = Math.floor(days / CYCLE.days);
  const date = new Date((days - cycles * CYCLE.days) * DAY_MS);
  const year = date.getUTCFullYear() + cycles * CYCLE.years;
  const digits = year >= 0 && year <= 9999 ? zeroPad(year, 4) : (year < 0 ? "-" : "+") + zeroPad(Math.abs(year), 6);
  return `${digits}-${zeroPad(date.getUTCMonth() + 1)}-${zeroPad(date.getUTCDate())}`;
}

/** Formats a time of day, without trailing zeros in its fraction. */
export function formatTimeOfDay(nanos: bigint): string {
  const [seconds, rest] = [Number(nanos / 1_000_000_000n), Number(nanos % 1_000_000_000n)];
  const fraction = rest === 0 ? "" : `.${zeroPad(rest, 9).replace(/0+$/, "")}`;
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  return `${zeroPad(hours)}:${zeroPad(minutes)}:${zeroPad(seconds % 60)}${fraction}`;
}

/** Formats nanoseconds since 1970 as a date and time without a zone. */
export function formatEpochNanos(nanos: bigint): string {
  const sinceMidnight = ((nanos % DAY_NANOS) + DAY_NANOS) % DAY_NANOS;
  return `${formatEpochDay(Number((nanos - sinceMidnight) / DAY_NANOS))}T${formatTimeOfDay(sinceMidnight)}`;
}

/** Reads an INT96: a Julian day and the nanoseconds into it. Wraps around as Spark's 64-bit microseconds do. */
export function readInt96Nanos(bytes: Buffer): bigint {
  const nanos = (BigInt(bytes.readInt32LE(8)) - JULIAN_DAY_OF_1970) * DAY_NANOS + bytes.readBigInt64LE();
  return BigInt.asIntN(64, nanos / 1000n) * 1000n + (nanos % 1000n);
}

function zeroPad(number: number, digits = 2): string {
  return String(number).padStart(digits, "0");
}
