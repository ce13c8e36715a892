import { describe, expect, test } from "vitest";
import { enrichText, rowsOf, tableAt } from "../support/app.js";
import { FORMATS } from "../support/change-formats.js";
import { fileWith, ndjson } from "../support/files.js";

const logOf = (changeFormat, records, options) =>
  tableAt(fileWith("log.ndjson", ndjson(records)), { changeFormat, ...options });

/** The `v` of each of some keys, each as of a time. */
async function valuesOf(t, ...asked) {
  const steps = [{ lookup: "t", by: "k", asOf: t.version && "ts", fields: ["v"] }];
  const { lines, warnings } = await enrichText({ tables: { t }, steps }, ndjson(asked.map(([k, ts]) => ({ k, ts }))));
  return Object.defineProperty(
    lines.map((line) => JSON.parse(line).v),
    "warnings",
    { value: warnings },
  );
}

describe.each(Object.keys(FORMATS))("%s", (format) => {
  const change = FORMATS[format];
  const tableOf = (changes, options) =>
    logOf(
      format,
      changes.map((one) => change(...one)),
      options,
    );
  const LIFE = [
    ["snapshot", 5, { id: 1, v: "a", at: 1000 }],
    ["update", 10, { id: 1, v: "b", at: 8000 }, { v: "a" }],
    ["snapshot", 15, { id: 1, v: "c", at: 12_000 }],
    ["update", 20, { id: 2, v: "c", at: 18_000 }, { id: 1 }],
    ["insert", 25, { id: 3, v: "d", at: 25_500 }],
    ["delete", 25, { id: 3, v: "d", at: 25_500 }],
  ];

  test("an update may change the key", async () =>
    expect(await valuesOf(tableOf(LIFE), [1], [2], [3])).toEqual([null, "c", null]));

  test("a version holds from its commit, and a key's first snapshot row from the start of time", async () => {
    const asked = [
      [1, -1e12],
      [1, 9999],
      [1, 10_000],
      [1, 15_000],
      [2, 19_999],
      [1, 20_000],
      [2, 20_000],
      [3, 25_000],
    ];
    expect(await valuesOf(tableOf(LIFE, { version: {} }), ...asked)).toEqual([
      "a",
      "a",
      "b",
      "c",
      null,
      null,
      "c",
      null,
    ]);
  });

  test("with a version column, a delete still has its commit's time, and follows a row of the same second", async () => {
    const asked = [
      [1, 8000],
      [1, 19_999],
      [1, 20_000],
      [3, 30_000],
    ];
    expect(await valuesOf(tableOf(LIFE, { version: "at" }), ...asked)).toEqual(["b", "c", null, null]);
  });

  test("between a row and a delete, the log's order holds against their clocks", async () => {
    const changes = [
      ["insert", 10, { id: 1, v: "a", at: 9000 }],
      ["delete", 20, { id: 1, v: "a", at: 9000 }],
      ["insert", 20, { id: 1, v: "b", at: 19_995 }],
      ["insert", 30, { id: 2, v: "ahead", at: 90_000 }],
      ["delete", 40, { id: 2, v: "ahead", at: 90_000 }],
    ];
    expect(await valuesOf(tableOf(changes, { version: "at" }), [1, 99_000], [2, 99_000])).toEqual(["b", null]);
  });

  test("a key that is only spelled anew is not deleted", async () => {
    const changes = [["update", 10, { id: "A", v: "b", at: 1 }, { id: "a" }]];
    expect(await valuesOf(tableOf(changes, { version: "at", match: "caseless" }), ["a", 99_000])).toEqual(["b"]);
  });

  test("changeTable picks one of several tables, and without it they draw a warning", async () => {
    const changes = [
      ["insert", 1, { id: 1, v: "a" }],
      ["insert", 1, { id: 1, v: "b" }, undefined, "at"],
    ];
    for (const changeTable of ["t", "shop.t"])
      expect(await valuesOf(tableOf(changes, { changeTable }), [1])).toEqual(["a"]);
    expect((await valuesOf(tableOf(changes), [1])).warnings).toContain(
      'Table "t": its log has the changes of several tables, such as "shop.t" and "shop.at". Unless they are shards of one, set changeTable.',
    );
  });

  test.skipIf(format === "maxwell")("a truncate deletes every row", async () => {
    const changes = [
      ["insert", 1, { id: 1, v: "a" }],
      ["truncate", 2],
      ["insert", 3, { id: 2, v: "b" }],
    ];
    expect(await valuesOf(tableOf(changes), [1], [2])).toEqual([null, "b"]);
    expect(await valuesOf(tableOf(changes, { version: {} }), [1, 1999], [1, 2000])).toEqual(["a", null]);
  });

  test("a record of another format is named, either way round", async () => {
    await expect(rowsOf(logOf(format, [change("insert", 1, { id: 1 }), { id: 1 }]))).rejects.toThrow(
      /log\.ndjson:2: It has no .* Check changeFormat\./,
    );
    await expect(rowsOf(logOf("plain", [change("insert", 1, { id: 1 })]))).rejects.toThrow(
      `It looks like changeFormat: ${format}.`,
    );
  });
});

describe("Debezium", () => {
  const wrapped = (fields, after) => ({
    schema: { fields: [{ field: "after", fields }] },
    payload: { op: "c", after: { id: 1, ...after } },
  });
  const decimal = { type: "bytes", name: "org.apache.kafka.connect.data.Decimal", parameters: { scale: "2" } };
  const time = (name) => ({ type: "int64", name: `io.debezium.time.${name}` });

  test.each([
    [decimal, "/xY=", "-2.34"],
    [decimal, "AQAAAAAAAAAA", "184467440737095516.16"],
    [decimal, 1.5, "1.5"],
    [decimal, null, "null"],
    [{ type: "struct", name: "io.debezium.data.VariableScaleDecimal" }, { scale: 3, value: "ZA==" }, "0.100"],
    [time("Date"), -1, '"1969-12-31"'],
    [time("MicroTime"), -90_000_000_500, '"-25:00:00.0005"'],
    [time("MicroTimestamp"), 1_709_296_200_000_010, '"2024-03-01T12:30:00.00001"'],
    [time("ZonedTimestamp"), "2024-03-01T20:30:00.100+08:00", '"2024-03-01T12:30:00.1Z"'],
    [{ type: "array", items: time("Date") }, [1, null], '["1970-01-02",null]'],
    [{ type: "bytes" }, "aGk=", '"aGk="'],
  ])("by the schema %j, %j is %s", async (schema, v, expected) => {
    expect(await rowsOf(logOf("debezium", [wrapped([{ field: "v", ...schema }], { v })]), 1)).toEqual([
      `{"id":1,"v":${expected}}`,
    ]);
  });

  test("a wall time is read in the source's zone, and typed bytes are text", async () => {
    const record = wrapped(
      [
        { field: "at", ...time("Timestamp") },
        { field: "v", type: "bytes" },
      ],
      { at: 0, v: "aGk=" },
    );
    expect(
      await rowsOf(logOf("debezium", [record], { source: { zone: "+08:00" }, types: { v: "string" } }), 1),
    ).toEqual(['{"id":1,"at":"1969-12-31T16:00:00Z","v":"hi"}']);
  });

  test("a value that is not as its schema says is a bad row", () =>
    expect(rowsOf(logOf("debezium", [wrapped([{ field: "v", ...decimal }], { v: "1.5" })]))).rejects.toThrow(
      'log.ndjson:1: The column "v" is not of the type that its schema gives.',
    ));

  test("without a schema, values are as sent or as types says, with one warning", async () => {
    const record = {
      op: "c",
      after: { id: 1, d: 19_783, ms: 1_709_296_200_001, us: 1_709_296_200_000_001, v: "ZA==" },
    };
    const t = logOf("debezium", [record, record], { types: { d: "date", ms: "timestamp", us: "timestamp" } });
    expect(await rowsOf(t, 1)).toEqual([
      '{"id":1,"d":"2024-03-01","ms":"2024-03-01T12:30:00.001","us":"2024-03-01T12:30:00.000001","v":"ZA=="}',
    ]);
    expect((await valuesOf(t, [1])).warnings).toEqual([
      expect.stringContaining("decimals may be base64, and dates counts of days"),
    ]);
  });

  test("tombstones, messages and changes of the schema are passed over", async () => {
    const records = [
      { op: "c", after: { id: 1 } },
      null,
      { schema: null, payload: null },
      { op: "m" },
      { ddl: "ALTER" },
    ];
    expect(await rowsOf(logOf("debezium", records), 1)).toEqual(['{"id":1}']);
  });

  test("a delete without a key, and a value that was not sent, are bad rows", async () => {
    await expect(rowsOf(logOf("debezium", [{ op: "d", before: null }]))).rejects.toThrow(
      'log.ndjson:1: The delete has no "before"',
    );
    const records = [{ op: "u", after: { id: 1, v: "__debezium_unavailable_value" } }];
    await expect(rowsOf(logOf("debezium", records))).rejects.toThrow("REPLICA IDENTITY FULL");
    expect(await rowsOf(logOf("debezium", records, { columns: ["id"] }), 1)).toEqual(['{"id":1}']);
  });
});

test.each([
  ["bigint(20) unsigned zerofill", "018446744073709551615", "18446744073709551615"],
  ["DECIMAL(8,3)", "12.110", "12.110"],
  ["double", "1.0E-5", "1.0E-5"],
  ["datetime(3)", "2024-03-01 12:30:00.120", '"2024-03-01T12:30:00.12"'],
  ["datetime", "0000-00-00 00:00:00", '"0000-00-00 00:00:00"'],
  ["varchar(9)", "007", '"007"'],
  ["blob", "\u0000ÿ", '"AP8="'],
  ["enum('a','it''s')", "2", `"it's"`],
  ["set('a','b','c')", "5", '"a,c"'],
  ["point", "1", '"1"'],
])("Canal's %s %j is %s", async (type, v, expected) => {
  const record = {
    type: "INSERT",
    data: [
      { id: "1", v },
      { id: "2", v: null },
    ],
    mysqlType: { id: "int", v: type },
  };
  const others = [{ type: "CREATE", isDdl: true, data: null }];
  expect(await rowsOf(logOf("canal", [record, ...others]), 1, 2)).toEqual([
    `{"id":1,"v":${expected}}`,
    '{"id":2,"v":null}',
  ]);
});
