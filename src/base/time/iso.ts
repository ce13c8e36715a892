// The fast path for ISO 8601 times, which reads them straight from bytes. dates.ts parses all other forms, more slowly.
// The tests check that the two agree.
import { Byte } from "../bytes.js";
import { wallTimeToInstant } from "./dates.js";

const [PLUS, POINT, T, Z] = Buffer.from("+.TZ");
const DAYS_BEFORE = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];

/** Parses `YYYY-MM-DD`, optionally followed by `THH:mm:ss`, a fraction, and `Z` or `±HH:mm`. */
export function readIsoInstant(bytes: Buffer, start: number, end: number, zone?: string): number | undefined {
  if (end - start < 10 || bytes[start + 4] !== Byte.minus || bytes[start + 7] !== Byte.minus) return undefined;
  const year = readTwoDigits(bytes, start) * 100 + readTwoDigits(bytes, start + 2);
  let wallMs = daysSince1970(year, readTwoDigits(bytes, start + 5), readTwoDigits(bytes, start + 8)) * 86_400_000;
  let [at, micros] = [start + 10, 0];
  if (at < end) {
    if (end - at < 9 || (bytes[at] !== T && bytes[at] !== Byte.space) || bytes[at + 6] !== Byte.colon) return undefined;
    wallMs += readMinutes(bytes, at + 1) * 60_000 + readTwoDigits(bytes, at + 7, 59) * 1000;
    at += 9;
    if (at + 1 < end && bytes[at] === POINT && isDigit(bytes[at + 1]!)) {
      for (let placeValue = 100_000; ++at < end && isDigit(bytes[at]!); placeValue = Math.floor(placeValue / 10)) {
        micros += (bytes[at]! - Byte.zero) * placeValue;
      }
    }
  }
  if (Number.isNaN(wallMs)) return undefined;
  const wholeMs = at === end ? wallTimeToInstant(wallMs, zone) : wallMs - readOffsetMs(bytes, at, end);
  return Number.isNaN(wholeMs) ? undefined : wholeMs + Math.floor(micros / 1000) + (micros % 1000) / 1000;
}

// The functions below return NaN for text of another form. A NaN argument fails every range check.

function readOffsetMs(bytes: Buffer, at: number, end: number): number {
  if (end - at === 1 && bytes[at] === Z) return 0;
  if (end - at !== 6 || (bytes[at] !== PLUS && bytes[at] !== Byte.minus)) return Number.NaN;
  return readMinutes(bytes, at + 1) * (bytes[at] === PLUS ? 60_000 : -60_000);
}

function daysSince1970(year: number, month: number, day: number): number {
  const leapDays = Number(year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0));
  const length = DAYS_BEFORE[month]! - DAYS_BEFORE[month - 1]! + (month === 2 ? leapDays : 0);
  const isValid = year >= 1000 && day >= 1 && day <= length;
  if (!isValid) return Number.NaN;
  const leapYears = Math.floor((year - 1969) / 4) - Math.floor((year - 1901) / 100) + Math.floor((year - 1601) / 400);
  return (year - 1970) * 365 + leapYears + DAYS_BEFORE[month - 1]! + (month > 2 ? leapDays : 0) + day - 1;
}

/** Parses `HH:mm` into minutes. */
function readMinutes(bytes: Buffer, at: number): number {
  return bytes[at + 2] === Byte.colon
    ? readTwoDigits(bytes, at, 23) * 60 + readTwoDigits(bytes, at + 3, 59)
    : Number.NaN;
}

function readTwoDigits(bytes: Buffer, at: number, max = 99): number {
  const value = (bytes[at]! - Byte.zero) * 10 + (bytes[at + 1]! - Byte.zero);
  return isDigit(bytes[at]!) && isDigit(bytes[at + 1]!) && value <= max ? value : Number.NaN;
}

export function isDigit(byte: number): boolean {
  return byte >= Byte.zero && byte <= Byte.nine;
}
