import fc from "fast-check";
import { expect, test } from "vitest";
import { parsePattern } from "../../src/base/time/date-forms.js";
import { readInstant } from "../../src/base/time/dates.js";
import { readIsoInstant } from "../../src/base/time/iso.js";
import { formatTime, TimeReader } from "../../src/base/time/reader.js";
import { parse } from "../../src/index.js";
import { forAll } from "../support/property.js";

/** Reads a time both as text and as a value, and checks that the two agree. */
function read(json, options = {}, warnings = []) {
  const reader = new TimeReader(options, "It", {
    clock: { wallTime: () => 0 },
    warn: (message) => warnings.push(message),
  });
  const time = reader.fromJson(Buffer.from(json), 0, Buffer.byteLength(json));
  expect(reader.fromValue(json === "" ? undefined : parse(json))).toEqual(time);
  return typeof time === "number" ? formatTime(time) : `${time.code}: ${time.message}`;
}

test.each([
  ["1709296200123", {}, "2024-03-01T12:30:00.123Z"],
  ['"1709296200123"', {}, "2024-03-01T12:30:00.123Z"],
  ["1.709296200123e12", {}, "2024-03-01T12:30:00.123Z"],
  ["1709296200.123456", { unit: "s" }, "2024-03-01T12:30:00.123456Z"],
  ["1709296200123456", { unit: "us" }, "2024-03-01T12:30:00.123456Z"],
  ["1709296200123456999", { unit: "ns" }, "2024-03-01T12:30:00.123456Z"],
  ["-1", {}, "1969-12-31T23:59:59.999Z"],
  ["0", {}, "1970-01-01T00:00:00Z"],
  ['"2024-03-01"', {}, "2024-03-01T00:00:00Z"],
  ['"2024-03-01 12:30:00.123456789"', {}, "2024-03-01T12:30:00.123456Z"],
  ['"2024/3/1 12:30"', {}, "2024-03-01T12:30:00Z"],
  ['"2024-03-01T20:30:00+08:00"', { zone: "Europe/Berlin" }, "2024-03-01T12:30:00Z"],
  ['"2024-07-01T14:30:00"', { zone: "Europe/Berlin" }, "2024-07-01T12:30:00Z"],
  ['"10:45"', { format: parsePattern("HH:mm") }, "1970-01-01T10:45:00Z"],
  ["20240301", { format: parsePattern("yyyyMMdd") }, "2024-03-01T00:00:00Z"],
])("%s with %j is %s", (json, options, expected) => expect(read(json, options)).toBe(expected));

const FORMS =
  'It must be a number of ms since 1970, ISO 8601 such as 2024-03-01T12:30:00Z, or 2024-03-01 12:30:00. For any other form, give it a "format".';

test.each([
  ['"noon"', `is "noon", which is not a valid time. ${FORMS}`],
  ['"2023-02-29"', `is "2023-02-29", which is not a valid time. ${FORMS}`],
  ['"03/04/2024"', `is "03/04/2024", which is not a valid time. ${FORMS}`],
  ['""', `is "", which is not a valid time. ${FORMS}`],
  ["", `is absent. ${FORMS}`],
  ["null", `is null. ${FORMS}`],
  ["[1]", `is an array. ${FORMS}`],
  ["1709296200123456", 'is "1709296200123456", which in ms lies outside the years 0000 to 9999. Check its "unit".'],
])("%s is refused", (json, problem) => expect(read(json)).toBe(`invalid-time: It ${problem}`));

test("maxFuture is inclusive", () => {
  expect(read("1000", { maxFuture: 1000 })).toBe("1970-01-01T00:00:01Z");
  expect(read("1001", { maxFuture: 1000 })).toBe(
    "invalid-time: It is 1970-01-01T00:00:01.001Z, more than 1s ahead of the clock (maxFuture).",
  );
});

test("a number that looks like seconds draws one warning, unless its unit is given", () => {
  const warnings = [];
  read("1709296200", {}, warnings);
  read("1709296200", { unit: "ms" }, warnings);
  expect(warnings).toEqual([
    "It looks like seconds: as milliseconds, 1709296200 is 1970-01-20T18:48:16.2Z. If it counts seconds, give it unit: s; if not, unit: ms.",
  ]);
});

test.each(["20240215", "20240215103000", "45292"])("%s draws a warning, since it looks like a date", (digits) => {
  const warnings = [];
  read(digits, {}, warnings);
  expect(warnings).toEqual([expect.stringMatching(/^It looks like a (date|spreadsheet's day): as milliseconds/)]);
});

test("the ISO 8601 fast path agrees with the general parser, or declines", () => {
  const iso = fc.date({ min: new Date("1000-01-02"), max: new Date("9999-12-30"), noInvalidDate: true });
  const endings = fc.constantFrom("Z", "", "+08:00", "-03:30", "456Z", "456789", "+24:00", "z");
  const slip = fc.option(fc.tuple(fc.nat(24), fc.constantFrom(..."0123469:-. TZ")));
  return forAll(
    20_000,
    [iso, endings, slip, fc.constantFrom(undefined, "Europe/Berlin")],
    (date, ending, slipped, zone) => {
      const whole = date.toISOString().slice(0, -1) + ending;
      const text = slipped === null ? whole : whole.slice(0, slipped[0]) + slipped[1] + whole.slice(slipped[0] + 1);
      const quick = readIsoInstant(Buffer.from(text), 0, text.length, zone);
      if (quick !== undefined || (slipped === null && ending === "Z")) expect(quick).toBe(readInstant(text, zone));
    },
  );
});
