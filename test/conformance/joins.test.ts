import { describe, expect, test } from "vitest";
import { fileWith, ndjson } from "../support/files.js";
import { foldResults, formatResult } from "../support/join-model.js";
import { runJoin } from "../support/joins.js";
import { CASES } from "./cases.js";

const cases = CASES.filter(({ spec }) => spec.kind !== "temporal");

function joinOf(
  { kind, type: how, maxDelayMs, changelog, lowerMs, upperMs, sizeMs, slideMs, gapMs, offsetMs },
  inputs,
) {
  const [left, right] = ["left", "right"].map((name, i) => ({
    input: inputs[i],
    by: "k",
    ...(kind !== "regular" && { time: { field: "ts", maxDelay: maxDelayMs } }),
    ...([name, "both"].includes(changelog) && { changeFormat: "plain", key: "id" }),
  }));
  const fixed = slideMs ? { type: "sliding", slide: slideMs } : { type: "tumbling" };
  const window = gapMs ? { type: "session", gap: gapMs } : { ...fixed, size: sizeMs, offset: offsetMs };
  const options = { regular: { how }, interval: { how, between: [lowerMs, upperMs] }, cogroup: { window } }[kind];
  return { left, right, ...(options ? { type: kind, ...options } : { type: "window", how, window }) };
}

/** Yields each event in a batch of its own. */
async function* oneByOne(events) {
  for (const event of events) yield await new Promise((resolve) => setImmediate(() => setImmediate(resolve, event)));
}

test("all the cases are here", () => expect(cases).toHaveLength(90));

describe.each([
  ["from files", (events) => ({ type: "file", path: fileWith("side.ndjson", ndjson(events)) }), 10_000],
  ["in batches of one", oneByOne, 1],
])("%s", (_, inputOf, capacity) => {
  test.each(cases)("$name", async ({ spec, left, right, expected }) => {
    const { results, rejects, stats } = await runJoin({ join: joinOf(spec, [left, right].map(inputOf)), capacity });
    expect([rejects, stats.in]).toEqual([[], left.length + right.length]);
    expect(foldResults(results)).toEqual(expected.map(formatResult).sort());
  });
});
