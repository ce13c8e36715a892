// Warnings about mistakes that would otherwise go unnoticed.
import { expect, test } from "vitest";
import { enrichText, inline, makeConfig, tableAt } from "../support/app.js";
import { sidejoin } from "../support/command.js";
import { fileWith, ndjson } from "../support/files.js";

const readStderr = async (spec, events = []) =>
  (await sidejoin(["run", "-q", "-c", fileWith("c.json", JSON.stringify(makeConfig(spec)))], { input: ndjson(events) }))
    .stderr;

test("a map that moves a long decimal draws one warning, and one that leaves it in place none", async () => {
  const text = '{"a":{"n":3412.123456789012345678},"b":1.10,"c":9007199254740993}\n'.repeat(3);
  const findWarnings = async (map) => (await enrichText({ steps: [{ map }] }, [text, text])).warnings;
  expect(await findWarnings(({ a }) => ({ renamed: a.n }))).toEqual([
    'The map at steps[0] has rounded the number in "a". A map sees decimals as doubles, and only one that stays in its place keeps its digits.',
  ]);
  expect(await findWarnings(({ a, b, c }) => ({ a, x: b, y: c }))).toEqual([]);
  expect(await findWarnings(({ b }) => ({ b }))).toEqual([]);
});

test.each(["1e+05", "1.00E+05", "100000.0"])(
  "a key spelled %s among plain ids draws a warning, and with types it matches",
  async (id) => {
    const path = fileWith("t.csv", `id\n99999\n${id}\n`);
    const run = (options) =>
      enrichText({ tables: { t: tableAt(path, options) }, steps: [{ lookup: "t", by: "k" }] }, '{"k":100000}\n');
    expect((await run()).warnings).toEqual([
      `Table "t": ${path}:3: the key "${id}" is text, and so matches no number. If it is a number, set types: { id: number }; if not, the type string ends this warning.`,
    ]);
    expect(await run({ types: { id: "number" } })).toMatchObject({
      lines: [expect.stringContaining('"t":{')],
      warnings: [],
    });
    expect((await run({ types: { id: "string" } })).warnings).toEqual([]);
  },
);

test.each([
  ["ts", "2024-05-06T10:00:00.000000100Z", "2024-05-06T10:00:00.000001000Z"],
  [{ field: "ts", unit: "ns" }, "1714989600000000100", "1714989600000001000"],
])("versions with nanoseconds draw a warning that names the precision: %j", async (version, fine, coarse) => {
  const findWarnings = async (ts) =>
    (
      await enrichText(
        {
          tables: {
            t: inline(
              [
                { id: 1, ts },
                { id: 2, ts },
              ],
              { version },
            ),
          },
          steps: [{ lookup: "t", by: "k" }],
        },
        "",
      )
    ).warnings;
  expect(await findWarnings(fine)).toEqual([
    `Table "t": The time in "ts" has nanoseconds, as in "${fine}", and times are compared to the microsecond. Those within one microsecond count as equal.`,
  ]);
  expect(await findWarnings(coarse)).toEqual([]);
});

test("an asOf step that never matches for its times says so", async () => {
  const tables = {
    t: inline(
      [
        { id: 1, ts: "2024-01-01" },
        { id: 2, ts: "2024-01-01" },
      ],
      { version: "ts" },
    ),
  };
  const run = (step, event) => readStderr({ tables, steps: [{ lookup: "t", by: "k", asOf: "ts", ...step }] }, [event]);
  const lead = 'warning: The lookup in "t" by k never matched.';
  const fix = "Check the field, unit and zone of asOf, and those of the table's version.\n";
  expect(await run({}, { k: 2, ts: "2023-01-01" })).toBe(
    `${lead} The table has the key "2", but no version of it at or before 2023-01-01T00:00:00Z. ${fix}`,
  );
  expect(await run({ tolerance: "1d" }, { k: 2, ts: "2025-01-01" })).toContain(
    "no version of it within the tolerance of 1d before 2025-01-01",
  );
  expect(await run({}, { k: 3, ts: "2025-01-01" })).toBe(
    `${lead} Events have keys such as "3", and the table has keys such as "1".\n`,
  );
});

test("a join that never matches although its sides share a key names the cause", async () => {
  const side = (events, options) => ({
    input: { type: "file", path: fileWith("e.ndjson", ndjson(events)) },
    by: "id",
    time: "ts",
    ...options,
  });
  const late = side([
    { id: 2, ts: 9000 },
    { id: 1, ts: 9000 },
  ]);
  const lead = 'warning: The join never matched. Both sides have the key "1", but';
  expect(
    await readStderr({ join: { type: "interval", between: [0, "1s"], left: side([{ id: 1, ts: 0 }]), right: late } }),
  ).toBe(
    `${lead} its times do not fit the join's between: the left has 1970-01-01T00:00:00Z, and the right 1970-01-01T00:00:09Z.\n`,
  );
  const left = side(
    [
      { id: 1, ts: 0 },
      { id: 1, ts: 1, _op: "delete" },
    ],
    { changeFormat: "plain", key: "id" },
  );
  expect(await readStderr({ join: { type: "regular", left, right: late } })).toBe(
    `${lead} its row was deleted, or given another key, before the other side's event arrived.\n`,
  );
});
