import { tz } from "@date-fns/tz";
import { format } from "date-fns/format";
import fc from "fast-check";
import { expect, test } from "vitest";
import { RecordError } from "../../src/base/errors.js";
import { parsePattern } from "../../src/base/time/date-forms.js";
import { readDate, readTimestamp } from "../../src/base/time/dates.js";
import { formatTime, TimeReader } from "../../src/base/time/reader.js";
import { forAll } from "../support/property.js";
import { mutated, oneOf } from "./mutations.js";

const readerOf = (options) => new TimeReader(options, "It", { warn() {} });
const instant = fc.oneof(fc.integer({ min: -62e12, max: 253e12 }), fc.integer({ min: 0, max: 3e12 }));
const zone = oneOf(
  "UTC",
  "Europe/Berlin",
  "America/St_Johns",
  "Australia/Lord_Howe",
  "Pacific/Apia",
  "Africa/Monrovia",
  "-00:30",
);
const unit = oneOf("s", "ms", "us", "ns");
const FORMS = [
  "yyyy-MM-dd",
  "yyyy-MM-dd'T'HH:mm:ss.SSSxxx",
  "yyyy-MM-dd HH:mm:ss",
  "EEE, d MMM yyyy h:mm a",
  "d.M.yyyy",
  "T",
  "t",
];
const WORDS = [..."09-:+.TZ ,e", "24", "60", "02-29", "02-30", "0000", "9999", "000000", "1e99", "٣", "２"];
const written = fc.tuple(instant, oneOf(...FORMS)).map(([ms, form]) => format(ms, form, { in: tz("UTC") }));

test("any text is the same time as bytes and as a string, within the years 0000 to 9999, or is an error", () =>
  forAll(4000, [mutated(written, WORDS).map(String), unit, fc.option(zone, { nil: undefined })], (text, unit, zone) => {
    const json = Buffer.from(JSON.stringify(text));
    const timeMs = readerOf({ unit, zone }).fromValue(text);
    expect(readerOf({ unit, zone }).fromJson(json, 0, json.length)).toEqual(timeMs);
    if (!(timeMs instanceof RecordError)) expect(Date.parse(formatTime(timeMs))).toBe(Math.floor(timeMs) + 0);
    for (const spelled of [readTimestamp(text, zone), readDate(text)].filter(Boolean))
      expect(new Date(spelled.replace(/(T.*\d)$/, "$1Z")).toISOString().slice(0, 10)).toBe(spelled.slice(0, 10));
  }));

test("ISO 8601 is read as Date reads it, but for days that no month has", () => {
  const two = (max) => fc.nat(max).map((n) => String(n).padStart(2, "0"));
  const offset = fc.oneof(
    oneOf("Z"),
    fc.tuple(oneOf("+", "-"), two(24), oneOf(":"), two(60)).map((parts) => parts.join("")),
  );
  return forAll(
    3000,
    [two(99), two(99), two(13), two(32), two(23), two(60), two(60), offset],
    (c, y, m, d, H, M, S, Z) => {
      const [day, text] = [`${c}${y}-${m}-${d}`, `${c}${y}-${m}-${d}T${H}:${M}:${S}.125${Z}`];
      const isSound = new Date(day).toJSON()?.startsWith(day) && /^\d{4}-/.test(new Date(text).toJSON());
      const json = Buffer.from(`"${text}"`);
      expect(readerOf({}).fromJson(json, 0, json.length)).toEqual(isSound ? Date.parse(text) : expect.any(RecordError));
    },
  );
});

test("an epoch number is the same time in every unit and spelling", () =>
  forAll(2000, [fc.bigInt({ min: -(10n ** 15n), max: 4n * 10n ** 15n }), unit], (micros, unit) => {
    const exponent = { s: -6, ms: -3, us: 0, ns: 3 }[unit];
    const timeMs = readerOf({ unit }).fromValue(`${micros}e${exponent}`);
    expect(BigInt(Math.round(timeMs * 1000))).toBe(micros);
    // A row may have a time as a number while its event has the same time as text.
    expect(readerOf({}).fromValue(formatTime(timeMs))).toBe(timeMs);
  }));

test("a wall time that Intl writes is read back as one that Intl writes the same", () =>
  forAll(
    1000,
    [fc.integer({ min: -3e9, max: 3e9 }), zone.filter((name) => !name.startsWith("-"))],
    (seconds, timeZone) => {
      const wallOf = (ms) => new Date(ms).toLocaleString("sv", { timeZone });
      expect(wallOf(readerOf({ zone: timeZone }).fromValue(wallOf(seconds * 1000)))).toBe(wallOf(seconds * 1000));
    },
  ));

test("what date-fns writes by any pattern is read back, and no other pattern throws", () => {
  const parts = fc.tuple(
    ...[
      ["yyyy"],
      ["M", "MM", "MMM", "MMMM"],
      ["d", "dd"],
      ["H", "HH", "h a"],
      ["m", "mm"],
      ["s", "ss"],
      ["SSS"],
      ["xx", "XXX"],
    ].map((all) => oneOf(...all)),
  );
  const separators = fc.array(oneOf(..."/-.:,_ ()[]*+?$^|\\年", "'T'", " 'o''clock' "), { minLength: 8, maxLength: 8 });
  const pattern = fc
    .tuple(
      parts.chain((all) => fc.shuffledSubarray(all, { minLength: 8 })),
      separators,
    )
    .map(([all, between]) =>
      all
        .map((part, i) => part + between[i])
        .join("")
        .trimEnd(),
    );
  return forAll(
    1000,
    [pattern, fc.integer({ min: 0, max: 3e12 }), mutated(pattern, ["'", "y", "a", "E"])],
    (text, ms, broken) => {
      const time = format(ms, text, { in: tz("Asia/Kolkata") });
      expect(readerOf({ format: parsePattern(text) }).fromValue(time)).toBe(ms);
      readerOf({ format: parsePattern(String(broken)) }).fromValue(time);
    },
  );
});
