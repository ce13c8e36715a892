import { describe, expect, test } from "vitest";
import { inline } from "../support/app.js";
import { bomb, MB, megabytes, nested, run } from "./support.js";

const lookup = { tables: { t: inline([{ id: 1 }]) }, steps: [{ lookup: "t", by: "k" }] };
const [GOOD, WIDENED] = ['{"k":1}', '{"k":1,"t":{"id":1}}'];
const ofSize = (bytes) => `{"x":"${"x".repeat(bytes - 8)}"}`;

describe.each([
  ["on one thread", lookup, ""],
  ["on two", lookup, "--workers 2"],
  [
    "through a map",
    {
      ...lookup,
      steps: [...lookup.steps, { map: "map.mjs" }],
      files: { "map.mjs": "export default (e) => ({ ...e })" },
    },
    "",
  ],
])("%s", (_, spec, flags) => {
  test.each([
    ["maxEventBytes", ofSize(4 * MB), ofSize(4 * MB + 1), ['{"x":"', ...megabytes(100), '"}'], "too-large"],
    ["maxDepth", `{"x":${nested(255)}}`, `{"x":${nested(256)}}`, [`{"x":${nested(1e6)}}`], "too-large"],
    [
      "maxKeyBytes",
      `{"k":"${"k".repeat(4096)}"}`,
      `{"k":"${"k".repeat(4097)}"}`,
      [`{"k":"${"k".repeat(3 * MB)}"}`],
      "invalid-key",
    ],
    ["maxKeyBytes, as a number", '{"k":1e4095}', '{"k":1e4096}', ['{"k":1e999999999}'], "invalid-key"],
  ])("an event at %s passes, and those past it are rejected alone", async (_, at, past, far, code) => {
    const outcome = await run(spec, [`${GOOD}\n${at}\n${past}\n`, ...far, `\n${GOOD}\n`], flags);
    expect(outcome).toMatchObject({ code: 3, rejects: [code, code] });
    expect(outcome.results).toEqual([WIDENED, `${at.slice(0, -1)},"t":null}`, WIDENED]);
  });
});

test.each([
  ["as the first line", ['{"x":"', ...megabytes(300), `"}\n${GOOD}`]],
  ["in an array", [`[{"x":"`, ...megabytes(300), `"},${GOOD}]`]],
  ["of brackets, in an array", [`[{"x":`, ...megabytes(150, "["), ...megabytes(150, "]"), `},${GOOD}]`]],
  ["in gzip", [bomb('{"x":"', "x", `"}\n${GOOD}`)]],
  [
    "in UTF-16",
    [Buffer.from('\ufeff{"x":"', "utf16le"), ...megabytes(300, "x\0"), Buffer.from(`"}\n${GOOD}`, "utf16le")],
  ],
])("an event larger than the heap, %s, is one reject", async (_, input) => {
  expect(await run(lookup, input)).toEqual({ code: 3, results: [WIDENED], rejects: ["too-large"], said: "" });
});

test.each([
  ["a cell", ["k\n", ...megabytes(300), "\n1\n"]],
  ["a row of delimiters", ["k,x\n", ...megabytes(300, "a,"), "\n1\n"]],
  ["a quote that is never closed", ['k\n"', ...megabytes(300), "\n1\n"]],
])("in a CSV, %s is one reject", async (_, input) => {
  const { code, results, rejects } = await run(lookup, input);
  expect([code, results.map((line) => JSON.parse(line).t), rejects.length]).toEqual([3, [{ id: 1 }], 1]);
});

test("events of a million values each pass a map that waits, with their digits", async () => {
  const event = `{"id":9007199254740993,"n":1.0,"x":[${Array(1e6).fill("{}")}]}`;
  const files = { "map.mjs": "export default (e) => new Promise((done) => setTimeout(done, 200, { ...e, y: 1 }))" };
  const { code, results } = await run({ steps: [{ map: "map.mjs" }], files }, Array(5).fill(`${event}\n`));
  expect([code, results.filter((result) => result === `${event.slice(0, -1)},"y":1}`).length]).toEqual([0, 5]);
});

test("a gigabyte of blank lines is skipped", async () => {
  expect(await run(lookup, [bomb(GOOD, "\n", GOOD)])).toMatchObject({ code: 0, results: [WIDENED, WIDENED] });
});

test("a flood of rejects is not buffered", async () => {
  expect(await run(lookup, [`${GOOD}\n`, ...megabytes(2, "x\n"), GOOD], "--rejects /dev/null")).toMatchObject({
    code: 3,
    results: [WIDENED, WIDENED],
  });
});

test("an event whose rows would fill the memory is rejected alone", async () => {
  const tables = { t: inline([{ id: 1 }, { id: 2, pad: "x".repeat(MB) }]) };
  const steps = [{ lookup: "t", by: "ks[*].k", into: "ks[*].t" }];
  const events = [Array(100_000).fill({ k: 2 }), [{ k: 1 }]].map((ks) => `${JSON.stringify({ ks })}\n`);
  expect(await run({ tables, steps }, events)).toMatchObject({
    rejects: ["too-large"],
    results: [`{"ks":[${WIDENED}]}`],
  });
});

test("a time of a billion digits is rejected alone", async () => {
  const spec = {
    tables: { t: inline([{ id: 1, at: 0 }], { version: "at" }) },
    steps: [{ lookup: "t", by: "k", asOf: "at" }],
  };
  const times = ["1e999999999", "9".repeat(3 * MB), `"2024-03-01T00:00:00.${"0".repeat(3 * MB)}x"`, "1"];
  const { results, rejects } = await run(
    spec,
    times.map((at) => `{"k":1,"at":${at}}\n`),
  );
  expect([results.length, rejects]).toEqual([1, Array(3).fill("invalid-time")]);
});
