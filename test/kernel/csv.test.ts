// The kernel's fast path for CSV records must produce the same bytes as the general path.
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { FastPathGate } from "../../src/formats/csv/fast-path-gate.js";
import { CsvWriter } from "../../src/formats/csv/writer.js";
import { createFramer } from "../support/framer.js";
import { anyScalar, chunkSizes, cut } from "../support/json-text.js";
import { forAll } from "../support/property.js";

const oneOf = (...choices) => fc.constantFrom(...choices);

/** Returns the number of bytes that the fast path handled. */
function expectPathsAgree(work) {
  const attempts = vi.spyOn(FastPathGate.prototype, "recordAttempt");
  const shouldAttempt = vi.spyOn(FastPathGate.prototype, "shouldAttempt");
  const [general, fast] = [false, true].map((answer) => shouldAttempt.mockReturnValue(answer) && work());
  const takenBytes = attempts.mock.calls.reduce((sum, [bytes]) => sum + bytes, 0);
  vi.restoreAllMocks();
  expect(fast).toEqual(general);
  return takenBytes;
}

test("the fast path reads a CSV as the general path does", async () => {
  const text = (...units) => fc.string({ unit: oneOf(..."xxx111é", "sixteen bytes ok", ...units), maxLength: 4 });
  const cell = fc.oneof(
    { arbitrary: text(), weight: 6 },
    text('""', ",", ";").map((inside) => `"${inside}"`),
    text(...'" \\\t\0\r\n,'),
  );
  const record = fc.oneof({ arbitrary: fc.tuple(cell, cell, cell), weight: 5 }, fc.array(cell, { maxLength: 4 }));
  const dialect = fc.record({ delimiter: oneOf(...",;\t\\\0"), hasQuotes: fc.boolean(), hasEscapes: fc.boolean() });
  let takenBytes = 0;
  await forAll(
    600,
    [fc.array(record), dialect, oneOf("\n", "\r\n", "\r"), chunkSizes],
    (records, dialect, end, sizes) => {
      const bytes = Buffer.from(
        [["a", "b", "c"], ...records].map((cells) => cells.join(dialect.delimiter) + end).join(""),
      );
      takenBytes += expectPathsAgree(() => {
        const options = {
          ...dialect,
          delimiters: [dialect.delimiter],
          keyColumns: ["a"],
          otherColumns: [],
          onHeader() {},
        };
        const framer = createFramer("csv", 60, options);
        return [...cut(bytes, sizes).map((chunk) => framer.push(chunk)), ...framer.end()].map((frames) => ({
          ...frames,
          bytes: frames.bytes.toString("latin1"),
        }));
      });
    },
  );
  expect(takenBytes).toBeGreaterThan(1000);
});

test("the fast path writes a CSV as the general path does", async () => {
  const plain = oneOf(
    "1",
    "-2.5",
    "null",
    "true",
    '""',
    '"a"',
    '"a,b;c"',
    '"27\\""',
    '"a text of over sixteen bytes"',
    "[1,2]",
    "[]",
  );
  const odd = oneOf(
    '"=1"',
    '" a"',
    '"a "',
    '"\\\\"',
    '["a\\""]',
    "[1,\t2]",
    "[\t]",
    "{}",
    '{"x":1}',
    '{"y":null}',
    " 1",
  );
  const value = fc.oneof({ arbitrary: plain, weight: 8 }, odd, anyScalar);
  const line = fc
    .tuple(
      oneOf('{"a":A}', '{"a":A,"t":B}', '{"a": A, "t":{"x":B,"y":C}}', '{"t.x":A,"t":null}', '{"a":A,"a":B}'),
      value,
      value,
      value,
    )
    .map(([form, ...values]) => `${form.replace(/[ABC]/g, (hole) => values["ABC".indexOf(hole)])}\n`);
  const style = fc.record({ delimiter: oneOf(...",;\t.-"), lineEnd: oneOf("\n", "\r\n"), decimalMark: oneOf(".") });
  const plan = fc.record({
    only: oneOf(undefined, ["a"], ["t", "t.x"]),
    samples: oneOf(undefined, new Map([["t", '{"x":1,"z":2}']])),
  });
  let takenBytes = 0;
  await forAll(
    600,
    [fc.array(fc.array(line, { minLength: 1, size: "medium", maxLength: 30 }), { maxLength: 3 }), style, plan],
    (batches, style, plan) => {
      takenBytes += expectPathsAgree(() => {
        const writer = new CsvWriter(style, plan);
        return [...batches.map((lines) => String(writer.rows(Buffer.from(lines.join(""))))), String(writer.header())];
      });
    },
  );
  expect(takenBytes).toBeGreaterThan(1000);
});
