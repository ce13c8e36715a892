// Durations and sizes as people write them.

/** Milliseconds, or text such as `250ms`, `5s`, `10m`, `4h` or `7d`. */
export type Duration = number | string;
/** Bytes, or text such as `4KB`, `256MB` or `2GB`. A kilobyte is 1,024 bytes. */
export type Size = number | string;

type Units = Readonly<Record<string, number>>;

const DURATION_UNITS: Units = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const SIZE_UNITS: Units = { B: 1, KB: 2 ** 10, MB: 2 ** 20, GB: 2 ** 30, TB: 2 ** 40 };

export const DURATION_FORM = "a duration such as 250ms, 5s, 10m, 4h or 7d";
export const SIZE_FORM = "a size such as 4KB, 256MB or 2GB";

/** Returns milliseconds, or undefined if the value is not a duration. */
export function parseDuration(value: unknown): number | undefined {
  return parse(value, DURATION_UNITS);
}

/** Returns bytes, or undefined if the value is not a size. */
export function parseSize(value: unknown): number | undefined {
  const bytes = parse(typeof value === "string" ? value.toUpperCase().replace("IB", "B") : value, SIZE_UNITS);
  return bytes === undefined ? undefined : Math.floor(bytes);
}

export function formatDuration(durationMs: number): string {
  return format(durationMs, DURATION_UNITS);
}

/** Formats a duration for use in a config: rounded up to the millisecond, and no further. */
export function formatExactDuration(durationMs: number): string {
  const wholeMs = Math.ceil(durationMs);
  const [unit, scale] = Object.entries(DURATION_UNITS).findLast(([, scale]) => wholeMs % scale === 0)!;
  return `${wholeMs / scale}${unit}`;
}

export function formatSize(sizeBytes: number): string {
  return format(sizeBytes, SIZE_UNITS);
}

function parse(value: unknown, units: Units): number | undefined {
  if (typeof value === "number") return Number.isFinite(value) ? value : undefined;
  const [, amount, unit] = (typeof value === "string" && /^(-?\d+(?:\.\d+)?) ?([a-zA-Z]*)$/.exec(value.trim())) || [];
  if (unit === "") return Number(amount);
  return unit !== undefined && Object.hasOwn(units, unit) ? Number(amount) * units[unit]! : undefined;
}

function format(amount: number, units: Units): string {
  const entries = Object.entries(units);
  const [unit, scale] = entries.findLast(([, scale]) => scale <= Math.abs(amount)) ?? entries[0]!;
  return `${Number((amount / scale).toFixed(1))}${unit}`;
}
