import { parse as parseCsv } from "csv-parse/sync";
import fc from "fast-check";
import { expect, test } from "vitest";
import { enrichText } from "../support/app.js";
import { createFramer } from "../support/framer.js";
import { chunkSizes, cut } from "../support/json-text.js";
import { forAll } from "../support/property.js";

function cutFrames(format, chunks, maxBytes = 1000) {
  const framer = createFramer(format, maxBytes, { keyColumns: ["a"], otherColumns: [], onHeader() {} });
  return [...chunks.map((chunk) => framer.push(chunk)), ...framer.end()].flatMap((frames) =>
    Array.from(frames.lines, (line, i) => ({
      line: frames.firstLine + line,
      text: frames.bytes.toString("utf8", frames.spans[i * 2], frames.spans[i * 2 + 1]),
      fault: frames.faults.get(i)?.message,
    })),
  );
}

test("CSV is read as csv-parse reads it", () => {
  const text = (...units) => fc.string({ unit: fc.constantFrom(..."x1é😀\\\t", ...units) });
  const cell = fc.oneof(
    text(),
    text('""', ",", "\n", "\r\n", " ").map((inside) => `"${inside}"`),
  );
  const rows = fc.array(fc.tuple(cell, cell).map(([b, c]) => `key,${b},${c}`));
  const property = (rows, end, sizes) => {
    const csv = ["a,b,c", ...rows].join(end);
    const cast = (value, { quoting }) => (value === "" && !quoting ? null : value);
    const frames = cutFrames("csv", cut(Buffer.from(csv), sizes));
    expect(frames.map((frame) => JSON.parse(frame.text))).toEqual(parseCsv(csv, { columns: true, cast }));
  };
  return forAll(500, [rows, fc.constantFrom("\n", "\r\n", "\r"), chunkSizes], property);
});

test.each(["csv", "json", "ndjson"])("broken %s is cut into the same frames wherever its chunks end", (format) => {
  const noise = fc.string({ unit: fc.constantFrom(...'{}[]",:\\x \n\r', '{"a":1}'), maxLength: 80, size: "max" });
  const property = (text, sizes) => {
    const bytes = Buffer.from(format === "csv" ? `a,b\n${text}` : text);
    expect(cutFrames(format, cut(bytes, sizes), 20)).toEqual(cutFrames(format, [bytes], 20));
  };
  return forAll(1000, [noise, chunkSizes], property);
});

test("a broken line is a reject with its number and text, and the rest goes on", async () => {
  const text = Buffer.from('{"a":1}\n\n{"a":\r\n{"a":tru}\n42\n{"a":"\xff"}\n{"a":2}', "latin1");
  const { lines, rejects } = await enrichText({}, text);
  expect(lines).toEqual(['{"a":1}', '{"a":2}']);
  expect(rejects.map((reject) => JSON.stringify(reject))).toEqual([
    '{"_error":{"code":"invalid-json","message":"Not valid JSON: it ends too soon.","line":3},"_input":"{\\"a\\":"}',
    '{"_error":{"code":"invalid-json","message":"Not valid JSON: unexpected \\"tru}\\" at byte 6.","line":4},"_input":"{\\"a\\":tru}"}',
    '{"_error":{"code":"invalid-event","message":"Expected a JSON object, and found a number.","line":5},"_input":"42"}',
    expect.stringMatching(/"invalid-json".*not UTF-8.*"line":6,"encoding":"base64"},"_input":"eyJhIjoi\/yJ9"/),
  ]);
});

test("a broken first line does not take the others with it", async () => {
  const { lines, rejects } = await enrichText({}, '{"a":[1,\n{"a":2}\n{"a":3}\n');
  expect([lines, rejects.map(({ _input }) => _input)]).toEqual([['{"a":2}', '{"a":3}'], ['{"a":[1,']]);
});

test("a stray first line that starts with a bracket is one reject", async () => {
  const { lines, rejects } = await enrichText({}, '[INFO] starting\n{"a":2}\n');
  expect([lines, rejects.map(({ _input }) => _input)]).toEqual([['{"a":2}'], ["[INFO] starting"]]);
});

test("pretty-printed events come out one on a line, with their digits", async () => {
  const { lines } = await enrichText({}, '\ufeff[\n  {\n    "a": 1.10,\n    "b": "x y"\n  },\n  {}\n]\n');
  expect(lines).toEqual(['{"a":1.10,"b":"x y"}', "{}"]);
});

test("an event may be maxEventBytes long and no longer, and its reject quotes a kilobyte", async () => {
  const eventOf = (length) => `{"a":"${"x".repeat(length - 8)}"}`;
  const events = [2048, 2049, 500_000, 8].map(eventOf);
  for (const text of [events.join("\n"), `[${events.join()}]`]) {
    const { lines, rejects } = await enrichText({ limits: { maxEventBytes: "2KB" } }, cut(Buffer.from(text), [999]));
    expect(lines).toEqual([events[0], events[3]]);
    const message = "Longer than 2KB. Raise limits.maxEventBytes if that is intended.";
    const reject = { _error: { code: "too-large", message }, _input: events[1].slice(0, 1024) };
    expect(rejects).toMatchObject([reject, reject]);
  }
});

test("an event may be maxDepth deep and no deeper", async () => {
  const { lines, rejects } = await enrichText({ limits: { maxDepth: 2 } }, '{"a":[]}\n{"a":[[]]}');
  expect(lines).toEqual(['{"a":[]}']);
  expect(rejects).toMatchObject([{ _error: { code: "too-large", line: 2 } }]);
});
