import { EventEmitter, once } from "node:events";
import { describe, expect, test } from "vitest";
import { enrichText, start, tableAt } from "../support/app.js";
import { fileWith, folderWith, ndjson } from "../support/files.js";
import { CASES } from "./cases.js";

const cases = CASES.filter(({ spec }) => spec.kind === "temporal");

const stepOf = ({ type, maxDelayMs }) => ({
  lookup: "t",
  by: "k",
  asOf: { field: "ts", maxDelay: maxDelayMs },
  how: type,
});
const versionOf = ({ maxDelayMs }) => ({ field: "ts", maxDelay: maxDelayMs });

function expectFlinks({ left, right, expected }, events) {
  const rows = new Map(right.map((row) => [row.id, row]));
  const matches = new Map(expected.map(({ l, r }) => [l, rows.get(r) ?? null]));
  expect(events).toEqual(
    left.filter(({ id }) => matches.has(id)).map((event) => ({ ...event, t: matches.get(event.id) })),
  );
}

test("all the cases are here", () => expect(cases).toHaveLength(14));

describe.each(["memory", "disk"])("with storage: %s", (storage) => {
  const stateOf = () => ({ path: folderWith() });

  describe.each([
    ["changelog", 10_000],
    ["changelog", 1],
    ["preload", 10_000],
  ])("in %s mode, with a capacity of %i", (mode, capacity) => {
    test.each(cases)("$name", async (given) => {
      const t = tableAt(fileWith("t.ndjson", ndjson(given.right)), {
        key: "k",
        mode,
        storage,
        version: versionOf(given.spec),
      });
      const { lines } = await enrichText(
        { tables: { t }, steps: [stepOf(given.spec)], capacity, state: stateOf() },
        ndjson(given.left),
      );
      expectFlinks(
        given,
        lines.map((line) => JSON.parse(line)),
      );
    });
  });

  test.each(cases)("$name, with all events waiting while the changes come one by one", async (given) => {
    const gate = new EventEmitter();
    async function* source() {
      await once(gate, "open");
      for (const row of given.right)
        yield await new Promise((resolve) => setImmediate(() => setImmediate(resolve, row)));
    }
    const t = { source: source(), key: "k", storage, version: { ...versionOf(given.spec), idleTimeout: "1h" } };
    const { pipeline, tableStats } = await start({ tables: { t }, steps: [stepOf(given.spec)], state: stateOf() });
    const results = pipeline.enrichAll(given.left);
    await expect.poll(() => tableStats().waiting).toBe(given.left.filter(({ k }) => k !== null).length);
    gate.emit("open");
    expectFlinks(given, (await results).filter(Boolean));
  });
});
