// Converts dates and times to canonical text. Hand-written, since Date keeps three digits of a fraction, reads a time
// without a zone in the machine's zone, and takes February 30 for a day in March.

import { type DatePattern, parseDateParts, parseMonth } from "./date-forms.js";
import { getZoneOffsetMs } from "./zones.js";

const DAY_MS = 86_400_000;

interface Moment {
  /** The time in whole seconds. Without a zone, this is the wall time read as UTC. */
  readonly date: Date;
  readonly fraction: string;
  readonly hasZone: boolean;
}

/** Returns `YYYY-MM-DD`. A time is allowed only if it is midnight, as spreadsheets write it. */
export function readDate(text: string, pattern?: DatePattern): string | undefined {
  return /^(.{10})T00:00:00Z?$/.exec(format(readMoment(text, pattern)) ?? "")?.[1];
}

/**
 * Returns ISO 8601 without trailing zeros: in UTC if the zone is known, and otherwise without a Z. Text that has only
 * digits is read as a date or as epoch milliseconds.
 */
export function readTimestamp(text: string, zone?: string, pattern?: DatePattern): string | undefined {
  if (pattern !== undefined || !/^-?\d+$/.test(text) || /^\d{8}$/.test(text)) {
    return format(applyZone(readMoment(text, pattern), zone));
  }
  // As milliseconds, nine or ten digits would lie in early 1970. They are far more likely to be seconds.
  if (/^\d{9,10}$/.test(text)) return undefined;
  // Such digits are probably yyyyMMddHHmm, which needs a `format`.
  if (/^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d([0-5]\d){1,2}$/.test(text)) return undefined;
  const date = new Date(Number(text));
  return format({ date, fraction: String(date.getUTCMilliseconds()).padStart(3, "0"), hasZone: true });
}

/** Returns the wall time in `zone`, as `YYYY-MM-DD HH:mm:ss.S`. Text without a zone is read in `writtenIn`. */
export function toWallTime(text: string, writtenIn: string | undefined, zone = "UTC"): string | undefined {
  const moment = readMoment(readTimestamp(text, writtenIn) ?? "");
  if (moment === undefined) return undefined;
  const date = new Date(moment.date.getTime() + (moment.hasZone ? getZoneOffsetMs(zone, moment.date.getTime()) : 0));
  return format({ ...moment, date, hasZone: false })?.replace("T", " ");
}

/** Returns epoch milliseconds, with microseconds as the fraction. A time without a zone is in `zone`, or else UTC. */
export function readInstant(text: string, zone?: string, pattern?: DatePattern): number | undefined {
  const moment = applyZone(readMoment(text, pattern), zone);
  if (moment === undefined) return undefined;
  const micros = moment.fraction.padEnd(6, "0");
  return moment.date.getTime() + Number(micros.slice(0, 3)) + Number(micros.slice(3, 6)) / 1000;
}

/** Converts a wall time. As in Java, an hour that a clock change repeats or skips uses the offset before it. */
export function wallTimeToInstant(wallMs: number, zone: string | undefined): number {
  if (zone === undefined) return wallMs;
  const [before, after] = offsetsAround(zone, wallMs);
  const isAfter =
    before !== after &&
    getZoneOffsetMs(zone, wallMs - before) !== before &&
    getZoneOffsetMs(zone, wallMs - after) === after;
  return wallMs - (isAfter ? after : before);
}

/** Returns a zone's offsets a day before a time and a day after it. */
export function offsetsAround(zone: string, atMs: number): [beforeMs: number, afterMs: number] {
  return [getZoneOffsetMs(zone, atMs - DAY_MS), getZoneOffsetMs(zone, atMs + DAY_MS)];
}

function applyZone(moment: Moment | undefined, zone: string | undefined): Moment | undefined {
  if (moment === undefined || moment.hasZone || zone === undefined) return moment;
  return { ...moment, date: new Date(wallTimeToInstant(moment.date.getTime(), zone)), hasZone: true };
}

function readMoment(text: string, pattern?: DatePattern): Moment | undefined {
  const parts = parseDateParts(text, pattern);
  if (parts === undefined) return undefined;
  const { year = "1970", day = 1, minute = 0, second = 0, fraction = "", meridiem, zone } = parts;
  const [month, hour] = [parseMonth(parts.month ?? "1"), Number(parts.hour ?? 0)];
  const [, sign, offsetHours = 0, offsetMinutes = 0] = (zone && /([-+])(\d\d):?(\d\d)?/.exec(zone)) || [];
  const date = new Date(0);
  // As in POSIX, two digits are a year from 1969 to 2068.
  date.setUTCFullYear(Number(year) + (year.length > 2 ? 0 : Number(year) < 69 ? 2000 : 1900), month - 1, Number(day));
  if (date.getUTCMonth() !== month - 1) return undefined;
  if (hour > (meridiem ? 12 : 23) || Number(offsetHours) > 23) return undefined;
  if (Math.max(Number(minute), Number(second), Number(offsetMinutes)) > 59) return undefined;
  const offset = (sign === "-" ? -1 : 1) * (Number(offsetHours) * 60 + Number(offsetMinutes));
  const hourOfDay = meridiem ? (hour % 12) + (/p/i.test(meridiem) ? 12 : 0) : hour;
  date.setUTCHours(hourOfDay, Number(minute) - offset, Number(second));
  return { date, fraction, hasZone: zone !== undefined };
}

function format(moment: Moment | undefined): string | undefined {
  if (moment === undefined) return undefined;
  const year = moment.date.getUTCFullYear();
  if (Number.isNaN(year) || year < 0 || year > 9999) return undefined;
  const fraction = moment.fraction.slice(0, moment.fraction.search(/[1-9]0*$/) + 1);
  return `${moment.date.toISOString().slice(0, 19)}${fraction && `.${fraction}`}${moment.hasZone ? "Z" : ""}`;
}
