import { rmSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { RawJson } from "../../src/base/json.js";
import { findRows, inline, load, makeConfig, start, tableAt } from "../support/app.js";
import { sidejoin } from "../support/command.js";
import { fileWith, folderWith, ndjson, splitLines } from "../support/files.js";
import { forAll } from "../support/property.js";

const RANGE = { key: "from", match: "range", rangeEnd: "to" };
const rangesOf = (pairs, options) =>
  inline(
    pairs.map(([from, to], n) => ({ from, to, n })),
    { ...RANGE, ...options },
  );
const findNumbers = async (table, ...keys) => (await findRows(table, ...keys)).map((row) => JSON.parse(row)?.n ?? null);

describe("match: range", () => {
  test("both ends are inclusive, the narrowest wins, and a null end is open", async () => {
    const table = rangesOf([
      [null, 0],
      [10, 20],
      [12, 13],
      ["19.5", "100"],
      [1000, null],
      [2000, ""],
    ]);
    const keys = [-1e9, 0, 0.001, 10, 12, 13, 13.001, "20", 20.5, 100, 101, 1999, 2000, "1e9", "x", "", null];
    expect(await findNumbers(table, ...keys)).toEqual([
      0,
      0,
      null,
      1,
      2,
      2,
      1,
      1,
      3,
      3,
      null,
      4,
      5,
      5,
      null,
      null,
      null,
    ]);
  });

  test("digits that a double lacks still count", async () => {
    const table = rangesOf([
      ["9007199254740992", "9007199254740992"],
      [9007199254740993n, 9007199254740995n],
      [0, 0.1],
    ]);
    const keys = [
      "9007199254740992",
      9007199254740993n,
      "9007199254740995.1",
      "9007199254740996",
      new RawJson("0.10000000000000000001"),
      0.1,
    ];
    expect(await findNumbers(table, ...keys)).toEqual([0, 1, null, null, null, 2]);
  });

  test("times are compared as instants, and a date ends with its day", async () => {
    const table = rangesOf([
      ["2026-01-01", "2026-01-31"],
      ["2026-01-10T09:00:00+09:00", "2026-01-10 01:00:00.000001"],
    ]);
    const keys = [
      "2026-01-31T23:59:59.999999Z",
      "2026-02-01",
      "2026-01-10",
      "2026-01-10T01:00:00.000002",
      Date.UTC(2026, 0, 5),
      "2026-01-10T00:30Z",
    ];
    expect(await findNumbers(table, ...keys)).toEqual([0, null, 1, 0, 0, 1]);
  });

  test("addresses of both families are compared, and an IPv4 address is also its number", async () => {
    const table = rangesOf([
      ["10.0.0.0", "10.0.0.255"],
      [3221225984, 3221226239],
      ["2001:db8::", "2001:db8::ff"],
      ["2001:db8::10", "2001:db8::11"],
    ]);
    const keys = [
      "10.0.0.9",
      "::ffff:10.0.0.9",
      "::10.0.0.9",
      "192.0.2.1",
      "2001:db8::11",
      "2001:db8::12",
      "2001:db8::100",
    ];
    expect(await findNumbers(table, ...keys)).toEqual([0, 0, null, 1, 3, 2, null]);
  });

  test("typed cells, columns and many apply", async () => {
    const path = fileWith("t.csv", "from;to;n;more\n1,5;2,5;1;x\n1,50;2,5;2;x\n0;9;3;x\n");
    const options = {
      ...RANGE,
      types: { from: "number", to: "number" },
      columns: ["n"],
      many: true,
      orderBy: "n desc",
    };
    expect(await findRows(tableAt(path, options), 2)).toEqual([
      '[{"from":1.50,"to":2.5,"n":"2"},{"from":1.5,"to":2.5,"n":"1"}]',
    ]);
  });

  test("the match is the narrowest that a search through all rows finds", () => {
    const [group, end] = [fc.constantFrom("a", "ab", ""), fc.option(fc.integer({ min: -8, max: 8 }), { freq: 9 })];
    return forAll(
      150,
      [fc.array(fc.tuple(group, end, end), { maxLength: 30 }), fc.constantFrom(0n, 2n ** 70n)],
      async (given, shift) => {
        const rows = given.map(([g, a, b], n) =>
          a !== null && b !== null && a > b ? { g, from: b, to: a, n } : { g, from: a, to: b, n },
        );
        const spell = (halves) => (halves === null ? null : shift === 0n ? halves / 2 : String(shift + BigInt(halves)));
        const table = inline(
          rows.map((row) => ({ ...row, from: spell(row.from && row.from * 2), to: spell(row.to && row.to * 2) })),
          { ...RANGE, key: ["g", "from"] },
        );
        const keys = ["a", "ab", "", "b"].flatMap((g) => Array.from({ length: 39 }, (_, i) => [g, i - 19]));
        const bounded = rows.map(({ from, to, ...row }) => ({
          ...row,
          from: from ?? -1e9,
          to: to ?? 1e9,
          width: from === null || to === null ? 1e9 : to - from,
        }));
        const best = bounded.toSorted((a, b) => a.width - b.width || b.from - a.from || a.to - b.to || b.n - a.n);
        const expected = keys.map(
          ([g, halves]) => best.find((row) => row.g === g && row.from * 2 <= halves && halves <= row.to * 2)?.n ?? null,
        );
        expect(await findNumbers(table, ...keys.map(([g, halves]) => [g, spell(halves)]))).toEqual(expected);
      },
    );
  });

  test.each([
    [rangesOf([[5, 1]]), 'The column "to" holds "1", which is not the end of a range from the number 5.'],
    [rangesOf([["10.0.0.0", "::1"]]), "which is not the end of a range from the IPv4 address 10.0.0.0."],
    [
      rangesOf([["low", 1]]),
      'The column "from" holds "low", which is not a number, an ISO 8601 time or an IP address.',
    ],
    [rangesOf([], { rangeEnd: undefined }), "rangeEnd is missing."],
    [rangesOf([], { match: "exact" }), "rangeEnd needs match: range."],
  ])("a table that cannot work is refused: %#", async (table, message) => {
    await expect(load(table)).rejects.toThrow(message);
  });
});

describe("match: prefix", () => {
  test("the match is the longest key that the value starts with", () => {
    const text = fc.array(fc.constantFrom("4", "0", "é"), { maxLength: 5 }).map((parts) => parts.join(""));
    const pairs = fc.array(fc.tuple(fc.constantFrom("a", "a4"), text), { maxLength: 25 });
    return forAll(150, [pairs, pairs], async (rows, keys) => {
      const table = inline(
        rows.map(([g, id], n) => ({ g, id, n })),
        { key: ["g", "id"], match: "prefix" },
      );
      const best = [...rows.entries()].sort(([i, a], [j, b]) => b[1].length - a[1].length || j - i);
      const expected = keys.map(
        ([g, value]) => best.find(([, row]) => row[0] === g && value.startsWith(row[1]))?.[0] ?? null,
      );
      expect(await findNumbers(table, ...keys)).toEqual(expected);
    });
  });

  test("a number is its digits, a value may be long, and a prefix may not", async () => {
    const table = inline(
      [
        { id: 44, n: 0 },
        { id: "4420", n: 1 },
      ],
      { match: "prefix" },
    );
    expect(await findNumbers(table, 442071234567, "4".repeat(300), 4)).toEqual([1, 0, null]);
    await expect(load(inline([{ id: "4".repeat(256) }], { match: "prefix" }))).rejects.toThrow(
      "a prefix of at most 255 bytes",
    );
  });
});

describe.each([
  ["range", RANGE, "memory"],
  ["prefix", { key: "from", match: "prefix" }, "memory"],
  ["prefix", { key: "from", match: "prefix" }, "disk"],
])("%s with %j in %s", (_, options, storage) => {
  const files = { "t.csv": "from,to,n\n1,1999,a\n12,129,b\n" };
  const steps = [{ lookup: "t", by: "k", fields: ["n"] }];

  test("serves from its snapshot when its file has gone", async () => {
    const folder = folderWith(files);
    const spec = {
      tables: { t: tableAt(`${folder}/t.csv`, { ...options, storage }) },
      steps,
      state: { path: folderWith() },
    };
    await (await start(spec)).app.close();
    rmSync(`${folder}/t.csv`);
    const { pipeline } = await start(spec);
    expect((await pipeline.enrichAll([{ k: 125 }, { k: 135 }, { k: 0 }])).map(({ n }) => n)).toEqual(["b", "a", null]);
  });

  test("serves on workers", async () => {
    const config = makeConfig({
      tables: { t: tableAt("t.csv", { ...options, storage }) },
      steps,
      state: { path: "state" },
    });
    const events = ndjson(Array.from({ length: 100_000 }, (_, i) => ({ k: 125 + (i % 2) * 10 })));
    const cwd = folderWith({ ...files, "sidejoin.json": JSON.stringify(config), "in.ndjson": events });
    const { stdout } = await sidejoin("run -q -i in.ndjson --workers 2", { cwd });
    expect([...new Set(splitLines(stdout))]).toEqual(['{"k":125,"n":"b"}', '{"k":135,"n":"a"}']);
  });
});
