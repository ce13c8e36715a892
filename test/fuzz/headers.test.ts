// Fuzzes the detection of a file's encoding and format, and of a CSV's header and delimiter.
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { SidejoinError } from "../../src/base/errors.js";
import { decode, decompress } from "../../src/formats/encodings.js";
import { createFramer } from "../support/framer.js";
import { chunkSizes, cut } from "../support/json-text.js";
import { forAll } from "../support/property.js";
import { mutated, oneOf } from "./mutations.js";

/** Returns each record as text, or its error, with its line number. */
async function read(chunks, format, options) {
  const framer = createFramer(format, 1000, { keyColumns: ["id"], otherColumns: [], onHeader() {}, ...options });
  const records = [];
  const take = ({ bytes, spans, lines, firstLine, faults }) => {
    for (const [i, line] of lines.entries())
      records.push([firstLine + line, faults.get(i) ?? bytes.toString("utf8", spans[i * 2], spans[i * 2 + 1])]);
  };
  async function* arrive() {
    yield* chunks;
  }
  for await (const text of decode(await decompress(arrive()))) take(framer.push(text));
  framer.end().forEach(take);
  return records;
}

const cell = fc.string({ unit: oneOf(...'xx1é ,;|\t"\n'), minLength: 1, maxLength: 5 });
const sheet = fc.record({
  titles: fc.array(oneOf("", "Report", "Sales, by region; 2024", '"An ""id"" list"', ",,"), { maxLength: 3 }),
  names: fc.uniqueArray(
    cell.map((text) => `c${text}c`),
    { minLength: 1, maxLength: 3 },
  ),
  keyAt: fc.nat(3),
  key: oneOf("id", "ID", " Id "),
  rows: fc.array(fc.array(cell, { minLength: 4, maxLength: 4 }), { maxLength: 4 }),
  delimiter: oneOf(...",;\t|"),
  namesDelimiter: fc.boolean(),
  quotesAll: fc.boolean(),
  end: oneOf("\n", "\r\n", "\r"),
});

/** Returns the CSV as a spreadsheet would save it, and the rows that it contains. */
function save({ titles, names, keyAt, key, rows, delimiter, namesDelimiter, quotesAll, end }) {
  const header = names.toSpliced(keyAt, 0, key);
  const spell = (text) => (quotesAll || /^\s|\s$|[",;|\t\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const lines = [header, ...rows].map((cells) => cells.slice(0, header.length).map(spell).join(delimiter));
  const text = [...(namesDelimiter ? [`sep=${delimiter}`] : []), ...titles, ...lines].join(end);
  return {
    text,
    rows: rows.map((cells) => Object.fromEntries(header.map((name, i) => [name === key ? "id" : name, cells[i]]))),
  };
}

const ENCODINGS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`),
  (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  (text) => gzipSync(text),
];

test("a sheet's rows are found however it was saved", () =>
  forAll(
    1000,
    [sheet.map(save), oneOf(...ENCODINGS), oneOf("csv", undefined), chunkSizes],
    async ({ text, rows }, encode, format, sizes) => {
      const records = await read(cut(encode(text), sizes), format);
      expect(records.map(([, json]) => JSON.parse(json))).toEqual(rows);
    },
  ));

test("any bytes give the same records wherever their chunks end, or else a clear error", () => {
  const texts = fc.oneof(
    sheet.map((one) => save(one).text),
    oneOf('{"id":1}\n{"id":2}', '[\n{"id":1},\n{"id":2}]', 'log, line\n{"id":1}\n'),
  );
  const bytes = mutated(texts, [...'",;\r\n{[\x01\\\ufeff', "sep=", "x".repeat(1100), "id", "\nid,a\n"]);
  const options = fc.record({
    keyColumns: oneOf(["id"], ["id"], []),
    header: oneOf(undefined, undefined, ["id", "a"]),
    hasEscapes: fc.boolean(),
  });
  const orError = (reading) =>
    reading.catch((error) => (error instanceof SidejoinError ? "refused" : Promise.reject(error)));
  return forAll(
    2000,
    [bytes, oneOf("csv", "json", undefined), options, chunkSizes],
    async (whole, format, options, sizes) => {
      expect(await orError(read(cut(whole, sizes), format, options))).toEqual(
        await orError(read([whole], format, options)),
      );
    },
  );
});
