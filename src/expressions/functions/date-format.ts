// Writes a time by a pattern in Unicode's letters, as Java's DateTimeFormatter does in English.

import { quote } from "../../base/wording.js";
import { fail } from "../errors.js";
import { memoizePatterns } from "./memoize.js";

/** A time as a clock in one zone shows it. The date's UTC fields are the clock's. */
export interface WallClock {
  readonly date: Date;
  /** Within the second. */
  readonly nanos: number;
  readonly offsetMinutes: number;
}

type FieldWriter = (clock: WallClock, width: number) => string;

const MONTH_NAMES = "January February March April May June July August September October November December".split(" ");
const DAY_NAMES = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const DAY_MS = 86_400_000;

export function getDayOfYear(date: Date): number {
  return Math.floor((date.getTime() - new Date(date).setUTCMonth(0, 1)) / DAY_MS) + 1;
}

/** ISO 8601's week is that of its Thursday. */
export function getIsoWeek(date: Date): number {
  return Math.ceil(getDayOfYear(new Date(date.getTime() + (4 - (date.getUTCDay() || 7)) * DAY_MS)) / 7);
}

const pad = (number: number, width: number): string => String(number).padStart(width, "0");
const numeric =
  (read: (date: Date) => number): FieldWriter =>
  ({ date }, width) =>
    pad(read(date), width);
const writeYear: FieldWriter = ({ date }, width) => pad(date.getUTCFullYear() % (width === 2 ? 100 : 10_000), width);
const writeMonth: FieldWriter = ({ date }, width) =>
  width < 3
    ? pad(date.getUTCMonth() + 1, width)
    : MONTH_NAMES[date.getUTCMonth()]!.slice(0, width === 3 ? 3 : undefined);
const writeOffset: FieldWriter = ({ offsetMinutes }, width) => {
  const [hours, minutes] = [Math.floor(Math.abs(offsetMinutes) / 60), Math.abs(offsetMinutes) % 60];
  const rest = width === 1 && minutes === 0 ? "" : `${width > 2 ? ":" : ""}${pad(minutes, 2)}`;
  return `${offsetMinutes < 0 ? "-" : "+"}${pad(hours, 2)}${rest}`;
};

const FIELDS: Readonly<Record<string, FieldWriter>> = {
  y: writeYear,
  u: writeYear,
  Q: numeric((date) => Math.floor(date.getUTCMonth() / 3) + 1),
  M: writeMonth,
  L: writeMonth,
  D: numeric(getDayOfYear),
  d: numeric((date) => date.getUTCDate()),
  E: ({ date }, width) => DAY_NAMES[date.getUTCDay()]!.slice(0, width < 4 ? 3 : undefined),
  a: ({ date }) => (date.getUTCHours() < 12 ? "AM" : "PM"),
  H: numeric((date) => date.getUTCHours()),
  h: numeric((date) => date.getUTCHours() % 12 || 12),
  m: numeric((date) => date.getUTCMinutes()),
  s: numeric((date) => date.getUTCSeconds()),
  S: ({ nanos }, width) => pad(nanos, 9).padEnd(width, "0").slice(0, width),
  x: writeOffset,
  X: (clock, width) => (clock.offsetMinutes === 0 ? "Z" : writeOffset(clock, width)),
  Z: (clock) => writeOffset(clock, 2),
};

export const compileDateFormat = memoizePatterns((pattern): ((clock: WallClock) => string) => {
  const writers = (pattern.match(/'(?:[^']|'')*'|([a-zA-Z])\1*|[^a-zA-Z]/g) ?? []).map((token) => {
    if (!/^[a-zA-Z']/.test(token)) return () => token;
    if (token.length > 1 && token.startsWith("'")) return () => token.slice(1, -1).replaceAll("''", "'") || "'";
    const write = FIELDS[token[0]!];
    if (write !== undefined) return (clock: WallClock) => write(clock, token.length);
    return fail(
      `${quote(token)} has no meaning in the pattern ${quote(pattern)}. Use ${Object.keys(FIELDS).join(" ")}, and put other letters in quotes`,
    );
  });
  return (clock) => writers.map((write) => write(clock)).join("");
});
