import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { strToU8, unzipSync, zipSync } from "fflate";
import { expect, test } from "vitest";
import { findRows, load, tableAt } from "../support/app.js";
import { sidejoin } from "../support/command.js";
import { fileWith, folderWith, ROOT } from "../support/files.js";

/** Written by XlsxWriter. Its second sheet has the cells of `EXPORT`, as numbers, dates, formulas and rich text. */
const WORKBOOK = readFileSync(join(ROOT, "test/formats/xlsx/rates.xlsx"));
const EXPORT = `id,text,number,time,flag
1," a, ""b""
c é😀 ",0.8,2026-02-28,TRUE
2,007,0.0000001,2026-02-28T13:05:07,FALSE
,,,,
3,#DIV/0!,6,09:30:00,
4,rich,123456789012345,,
`;

const tableOf = (name, content, source, options) => tableAt(fileWith(name, content), { source, ...options });
const withFirstSheet = (xml) => zipSync({ ...unzipSync(WORKBOOK), "xl/worksheets/sheet1.xml": strToU8(xml) });
const sheetOf = (cells) =>
  withFirstSheet(
    `<worksheet><sheetData><row r="1"><c r="A1" t="str"><v>id</v></c></row>${cells}</sheetData></worksheet>`,
  );

test.each([
  ["t.xlsx", WORKBOOK],
  ["download", WORKBOOK],
  ["t.xlsx.gz", gzipSync(WORKBOOK)],
])("the sheet of %s gives the rows of its CSV export", async (name, content) => {
  const options = { types: { number: "number", flag: "boolean" } };
  const expected = await findRows(tableOf("t.csv", EXPORT, {}, options), 1, 2, 3, 4);
  expect(await findRows(tableOf(name, content, { sheet: "Rates" }, options), 1, 2, 3, 4)).toEqual(expected);
});

test("the first sheet is the default, also as an input", async () => {
  const cwd = folderWith({ "in.xlsx": WORKBOOK, "t.csv": "id,v\n1,a\n" });
  expect(await sidejoin("run -q -i in.xlsx --table t.csv --by id --fields v --format csv", { cwd })).toEqual({
    code: 0,
    stdout: "id,note,v\n1,first sheet,a\n",
    stderr: "",
  });
});

test("an integer keeps all the digits that the file has", async () => {
  const table = tableOf("t.xlsx", sheetOf('<row r="2"><c r="A2"><v>9007199254740993</v></c></row>'));
  expect(await findRows(table, "9007199254740993")).toEqual(['{"id":"9007199254740993"}']);
});

test("a whole number that is stored with a point, as Apache POI stores it, has none", async () => {
  expect(await findRows(tableOf("t.xlsx", sheetOf('<row r="2"><c r="A2"><v>7.0</v></c></row>')), 7)).toEqual([
    '{"id":"7"}',
  ]);
});

function declareSize(zip, sizeBytes) {
  const bytes = Buffer.from(zip);
  // The size lies 22 bytes before the name, in the entry of the central directory.
  bytes.writeUInt32LE(sizeBytes, bytes.lastIndexOf("xl/worksheets/sheet1.xml") - 22);
  return bytes;
}

test.each([
  ["no such sheet", WORKBOOK, { sheet: "Prices" }, /Prices.*Notes.*Rates/],
  ["a file that is cut short", WORKBOOK.subarray(0, 2000), {}, "It is not a whole Excel workbook"],
  ["another archive", zipSync({ "t.csv": strToU8("id") }), {}, "It is a zip archive that is no xlsx workbook"],
  [
    "a bomb",
    declareSize(sheetOf(randomBytes(2 ** 20).toString("hex")), 2 ** 29),
    {},
    /It unpacks to 512[.\d]* ?MB, and the limit is 256 ?MB/,
  ],
  ["a bomb that hides its size", declareSize(sheetOf(" ".repeat(2 ** 24)), 60), {}, "It cannot be read as a workbook"],
  [
    "a stray cell",
    sheetOf('<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
    {},
    "Its sheet has too many cells",
  ],
])("%s is refused", async (_, content, source, message) => {
  await expect(load(tableOf("t.xlsx", content, source))).rejects.toThrow(message);
});
