import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import Big from "big.js";
import { expect, test } from "vitest";
import { enrichText } from "../support/app.js";
import { splitLines } from "../support/files.js";

const CASES = splitLines(gunzipSync(readFileSync(new URL("expressions.ndjson.gz", import.meta.url)))).map((line) =>
  JSON.parse(line),
);

/** Parses a result, with each number as its exact value in one spelling. */
function parseByValue(line) {
  return JSON.parse(
    line.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.e+-]*/gi, (token) =>
      token[0] === '"' ? token : `["${Big(token).plus(0)}"]`,
    ),
  );
}

test("there are 400 expressions", () => expect(CASES.flatMap(({ select }) => Object.keys(select))).toHaveLength(400));

test.each(CASES)("$name gives what Flink gives", async ({ select, files, expected }) => {
  const { lines, rejects } = await enrichText({ steps: [{ select }] }, files["t.json"]);
  expect(rejects).toEqual([]);
  expect(lines.map(parseByValue)).toEqual(expected.map(parseByValue));
});
