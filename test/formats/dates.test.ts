import { tz } from "@date-fns/tz";
import { format } from "date-fns/format";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parsePattern } from "../../src/base/time/date-forms.js";
import { readTimestamp } from "../../src/base/time/dates.js";
import { findRows, inline, load } from "../support/app.js";
import { forAll } from "../support/property.js";

const tableOf = (v, typing) => inline([{ id: 1, v }], { types: { v: typing } });

test.each([
  ["25/12/2024", "date", "2024-12-25"],
  ["12/25/2024", "date", "2024-12-25"],
  ["4/4/2024", "date", "2024-04-04"],
  ["03.04.2024", "date", "2024-04-03"],
  ["3-Apr-2024", "date", "2024-04-03"],
  ["April 3, 2024", "date", "2024-04-03"],
  ["2024年4月3日", "date", "2024-04-03"],
  ["２０２４/４/３", "date", "2024-04-03"],
  ["12/25/2024 12:05 AM", "timestamp", "2024-12-25T00:05:00"],
  ["Wed, 03 Apr 2024 10:30:00 GMT", "timestamp", "2024-04-03T10:30:00Z"],
  ["03/04/2024", { type: "date", format: "dd/MM/yyyy" }, "2024-04-03"],
  ["3/4/24", { type: "date", format: "MM/dd/yy" }, "2024-03-04"],
  ["2024-04-03", { type: "date", format: "dd/MM/yyyy" }, "2024-04-03"],
  [20240403103000, { type: "timestamp", format: "yyyyMMddHHmmss" }, "2024-04-03T10:30:00"],
  ["10:30:00.123456789", { type: "timestamp", format: "HH:mm:ss.SSS" }, "1970-01-01T10:30:00.123456789"],
])("%s as %j is %s", async (text, typing, value) => {
  expect(await findRows(tableOf(text, typing), 1)).toEqual([`{"id":1,"v":"${value}"}`]);
});

test.each([
  [
    "03/04/2024",
    "date",
    'in which the day or the month may come first. Give the column a "format" under types, as in { type: date, format: dd/MM/yyyy }.',
  ],
  ["03.04.2024 00:00", { type: "date", format: "MM.dd.yyyy" }, "which is no date in its format"],
  ["20240301123000", "timestamp", "which is not a time such as"],
  ["30.02.2024", "date", 'which is not a date such as 2024-03-01. Give the column a "format"'],
  ["12/25/2024", { type: "date", format: "dd/MM/yyyy" }, "which is no date in its format, dd/MM/yyyy."],
])("%s as %j is a bad row", async (text, typing, problem) => {
  await expect(load(tableOf(text, typing))).rejects.toThrow(`The column "v" holds "${text}", ${problem}`);
});

test("a key with a format is found in that spelling, and in ISO 8601", async () => {
  const table = inline([{ id: "03/04/2024" }], { types: { id: { type: "date", format: "dd/MM/yyyy" } } });
  const row = '{"id":"2024-04-03"}';
  expect(await findRows(table, "3/4/2024", "2024-04-03", "2024-03-04")).toEqual([row, row, "null"]);
});

test.each(["YYYY-MM-DD", "dd/mm/yyyy", "hh:mm", "yyyy-MM-ddTHH", "dd 'of MM", "-"])("%s is invalid", (pattern) => {
  expect(parsePattern(pattern)).toBeUndefined();
});

test.each([
  "yyyy-MM-dd'T'HH:mm:ss.SSSxxx",
  "yyMMddHHmmssSSSXX",
  "EEEE, MMMM d, yyyy 'at' h:mm:ss.SSS a (xx)",
  "d.M.yyyy H'h'm''s,SSS XXX",
  "dd/MMM/yyyy:HH:mm:ss.SSS xx",
])("what date-fns writes as %s is read back", (pattern) => {
  const zones = fc.constantFrom("UTC", "Asia/Kolkata", "America/St_Johns");
  return forAll(100, [fc.integer({ min: 0, max: 3e12 }), zones], (ms, zone) => {
    const text = format(ms, pattern, { in: tz(zone) });
    expect(Date.parse(readTimestamp(text, undefined, parsePattern(pattern)))).toBe(ms);
  });
});
