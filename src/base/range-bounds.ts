// The values that `match: range` compares. Numbers, times and addresses lie on one number line: a time is its epoch
// milliseconds, and an IPv4 address is its 32-bit number. So a table of IP numbers answers dotted addresses too.

import { Byte } from "./bytes.js";
import type { Decimal } from "./decimal.js";
import { compareDecimals, formatDecimal, parseDecimal } from "./decimal.js";
import { ADDRESS_BYTES, IPV6, readNetwork } from "./ip-addresses.js";
import { readInstant } from "./time/dates.js";
import { readIsoInstant } from "./time/iso.js";

/** Joins the two ends of a range in a row's key. An open end is empty. */
export const RANGE_SEPARATOR = " .. ";

export interface RangeValue {
  readonly kind: "number" | "time" | "IPv4 address" | "IPv6 address";
  /** The nearest double. */
  readonly approximate: number;
  /** The exact value as a decimal number, where the double may stand for several. */
  readonly exact?: string;
}

/** Doubles tell apart all numbers of up to this many digits. */
const SAFE_DIGITS = 15;
const DATE_LENGTH = 10;
const LAST_INSTANT_OF_DAY_MS = 86_399_999.999;
/** Keeps `::1` apart from `0.0.0.1`. */
const FIRST_IPV6 = 2n ** 128n;
const MAX_EXPONENT = 300;

const address = Buffer.alloc(ADDRESS_BYTES);

/** Reads a number, an ISO 8601 time or an address. As a range's end, a date stands for the end of that day. */
export function readRangeValue(bytes: Buffer, start: number, end: number, isEnd = false): RangeValue | undefined {
  const simple = readSimpleNumber(bytes, start, end);
  if (!Number.isNaN(simple)) return { kind: "number", approximate: simple };
  const timeMs = readIsoInstant(bytes, start, end);
  if (timeMs !== undefined)
    return {
      kind: "time",
      approximate: isEnd && end - start === DATE_LENGTH ? timeMs + LAST_INSTANT_OF_DAY_MS : timeMs,
    };
  const prefix = readNetwork(bytes, start, end, address, 0);
  if (prefix === 32) return { kind: "IPv4 address", approximate: address.readUInt32BE(0) };
  if (prefix === IPV6 + 128)
    return createExact("IPv6 address", String(FIRST_IPV6 + BigInt(`0x${address.toString("hex")}`)));
  const text = bytes.toString("latin1", start, end).trim();
  const decimal = parseDecimal(text);
  if (decimal !== undefined)
    return Math.abs(decimal.point) > MAX_EXPONENT
      ? undefined
      : createExact("number", formatDecimal(decimal, MAX_EXPONENT)!);
  const otherTimeMs = /^\d{4}-\d\d-\d\d/.test(text) ? readInstant(text) : undefined;
  return otherTimeMs === undefined ? undefined : { kind: "time", approximate: otherTimeMs };
}

/** Reads a short number without an exponent, or returns NaN. It is hand-written, since most events take this path. */
export function readSimpleNumber(bytes: Buffer, start: number, end: number): number {
  const first = bytes[start] === Byte.minus ? start + 1 : start;
  if (first >= end || end - first > SAFE_DIGITS) return Number.NaN;
  let digits = 0;
  let divisor = 0;
  for (let at = first; at < end; at++) {
    const digit = bytes[at]! - Byte.zero;
    if (digit >= 0 && digit <= 9) {
      digits = digits * 10 + digit;
      divisor *= 10;
    } else if (bytes[at] === POINT && divisor === 0 && end - first > 1) divisor = 1;
    else return Number.NaN;
  }
  return (first === start ? digits : -digits) / (divisor || 1);
}

const POINT = 0x2e;

function createExact(kind: RangeValue["kind"], exact: string): RangeValue {
  return { kind, approximate: Number(exact), exact };
}

export function compareRangeValues(a: RangeValue, b: RangeValue): number {
  if (a.approximate !== b.approximate) return a.approximate < b.approximate ? -1 : 1;
  return a.exact === undefined && b.exact === undefined ? 0 : compareDecimals(toDecimal(a), toDecimal(b));
}

/** Returns the distance between two values. It is computed exactly and then rounded, so equal distances are equal. */
export function measureRange(from: RangeValue, to: RangeValue): number {
  if (Number.isSafeInteger(from.approximate) && Number.isSafeInteger(to.approximate) && !from.exact && !to.exact)
    return to.approximate - from.approximate;
  const ends = [from, to].map(toDecimal);
  const scale = Math.max(0, ...ends.map(({ digits, point }) => digits.length - point));
  const [low, high] = ends.map(({ sign, digits, point }) => BigInt(`${sign}${digits.padEnd(point + scale, "0") || 0}`));
  return Number(`${high! - low!}e-${scale}`);
}

function toDecimal({ approximate, exact }: RangeValue): Decimal {
  return parseDecimal(exact ?? String(approximate))!;
}
