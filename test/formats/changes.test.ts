import { describe, expect, test } from "vitest";
import { enrichText, findRows, start, tableAt } from "../support/app.js";
import { FORMATS } from "../support/change-formats.js";
import { fileWith, folderWith, ndjson } from "../support/files.js";

const logOf = (changeFormat, records, options) =>
  tableAt(fileWith("log.ndjson", ndjson(records)), { changeFormat, ...options });

/** Looks up pairs of a key and a time, and returns the `v` of each row. */
async function findValues(t, ...asked) {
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
    expect(await findValues(tableOf(LIFE), [1], [2], [3])).toEqual([null, "c", null]));

  test("a version is valid from its commit, and a key's first snapshot row from the start of time", async () => {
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
    expect(await findValues(tableOf(LIFE, { version: {} }), ...asked)).toEqual([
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
    expect(await findValues(tableOf(LIFE, { version: "at" }), ...asked)).toEqual(["b", "c", null, null]);
  });

  test("between a row and a delete, the log's order wins over their timestamps", async () => {
    const changes = [
      ["insert", 10, { id: 1, v: "a", at: 9000 }],
      ["delete", 20, { id: 1, v: "a", at: 9000 }],
      ["insert", 20, { id: 1, v: "b", at: 19_995 }],
      ["insert", 30, { id: 2, v: "ahead", at: 90_000 }],
      ["delete", 40, { id: 2, v: "ahead", at: 90_000 }],
    ];
    expect(await findValues(tableOf(changes, { version: "at" }), [1, 99_000], [2, 99_000])).toEqual(["b", null]);
  });

  test("a key that only changes its spelling is not deleted", async () => {
    const changes = [["update", 10, { id: "A", v: "b", at: 1 }, { id: "a" }]];
    expect(await findValues(tableOf(changes, { version: "at", match: "caseless" }), ["a", 99_000])).toEqual(["b"]);
  });

  test("changeTable picks one of several tables, and without it they draw a warning", async () => {
    const changes = [
      ["insert", 1, { id: 1, v: "a" }],
      ["insert", 1, { id: 1, v: "b" }, undefined, "at"],
    ];
    for (const changeTable of ["t", "shop.t"])
      expect(await findValues(tableOf(changes, { changeTable }), [1])).toEqual(["a"]);
    expect((await findValues(tableOf(changes), [1])).warnings).toContain(
      'Table "t": its log has the changes of several tables, such as "shop.t" and "shop.at". Unless they are shards of one, set changeTable.',
    );
  });

  test.skipIf(format === "maxwell")("a truncate deletes every row", async () => {
    const changes = [
      ["insert", 1, { id: 1, v: "a" }],
      ["truncate", 2],
      ["insert", 3, { id: 2, v: "b" }],
    ];
    expect(await findValues(tableOf(changes), [1], [2])).toEqual([null, "b"]);
    expect(await findValues(tableOf(changes, { version: {} }), [1, 1999], [1, 2000])).toEqual(["a", null]);
  });

  test("a record of another format is named, either way round", async () => {
    await expect(findRows(logOf(format, [change("insert", 1, { id: 1 }), { id: 1 }]))).rejects.toThrow(
      /log\.ndjson:2: It has no .* Check changeFormat\./,
    );
    await expect(findRows(logOf("plain", [change("insert", 1, { id: 1 })]))).rejects.toThrow(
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
    expect(await findRows(logOf("debezium", [wrapped([{ field: "v", ...schema }], { v })]), 1)).toEqual([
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
      await findRows(logOf("debezium", [record], { source: { zone: "+08:00" }, types: { v: "string" } }), 1),
    ).toEqual(['{"id":1,"at":"1969-12-31T16:00:00Z","v":"hi"}']);
  });

  test("a value that is not as its schema says is a bad row", () =>
    expect(findRows(logOf("debezium", [wrapped([{ field: "v", ...decimal }], { v: "1.5" })]))).rejects.toThrow(
      'log.ndjson:1: The column "v" is not of the type that its schema gives.',
    ));

  test("without a schema, values are as sent or as types says, with one warning", async () => {
    const record = {
      op: "c",
      after: { id: 1, d: 19_783, ms: 1_709_296_200_001, us: 1_709_296_200_000_001, v: "ZA==" },
    };
    const t = logOf("debezium", [record, record], { types: { d: "date", ms: "timestamp", us: "timestamp" } });
    expect(await findRows(t, 1)).toEqual([
      '{"id":1,"d":"2024-03-01","ms":"2024-03-01T12:30:00.001","us":"2024-03-01T12:30:00.000001","v":"ZA=="}',
    ]);
    expect((await findValues(t, [1])).warnings).toEqual([
      expect.stringContaining("decimals may be base64, and dates counts of days"),
    ]);
  });

  test("tombstones, messages and schema changes are skipped", async () => {
    const records = [
      { op: "c", after: { id: 1 } },
      null,
      { schema: null, payload: null },
      { op: "m" },
      { ddl: "ALTER" },
    ];
    expect(await findRows(logOf("debezium", records), 1)).toEqual(['{"id":1}']);
  });

  test("heartbeats and transaction markers are skipped, with a schema or without", async () => {
    const others = [{ ts_ms: 1 }, { status: "BEGIN", id: "7:1" }, { status: "END", id: "7:1", event_count: 1 }];
    const records = [
      ...others,
      ...others.map((payload) => ({ schema: { type: "struct" }, payload })),
      { op: "c", after: { id: 1 } },
    ];
    expect(await findRows(logOf("debezium", records), 1)).toEqual(['{"id":1}']);
  });

  test.each(["debezium", "plain"])("a flattened record with __deleted deletes its row, as %s", async (format) => {
    const records = [1, 2, 3].map((id) => ({ id, payload: "p", v: "a", __deleted: "false" }));
    records.push({ id: 2, v: "a", __deleted: "true" }, { id: 3, __deleted: true });
    for (const columns of [undefined, ["v"]])
      expect(await findValues(logOf(format, records, { mode: "changelog", columns }), [1], [2], [3])).toEqual([
        "a",
        null,
        null,
      ]);
  });

  test("a MongoDB document is read from its string, with its ids, numbers, dates and binary decoded", async () => {
    const after = `{"_id": {"$oid": "65e1c9f0a1b2c3d4e5f60718"}, "n": {"$numberLong": "9007199254740993"}, "f": 1.10,
      "in": [{"at": {"$date": 1709296200120}, "d": {"$numberDecimal": "24.50"}}], "b": {"$binary": "AP8=", "$type": "00"}}`;
    const record = { op: "c", after, source: { connector: "mongodb", db: "shop", collection: "t" } };
    expect(
      await findRows(logOf("debezium", [record], { key: "_id", changeTable: "shop.t" }), "65e1c9f0a1b2c3d4e5f60718"),
    ).toEqual([
      '{"_id":"65e1c9f0a1b2c3d4e5f60718","n":9007199254740993,"f":1.10,"in":[{"at":"2024-03-01T12:30:00.12Z","d":24.50}],"b":"AP8="}',
    ]);
  });

  test("JSON and bits that are typed string stay as they are sent", async () => {
    const fields = [
      { field: "j", name: "io.debezium.data.Json" },
      { field: "b", name: "io.debezium.data.Bits" },
    ];
    const records = [wrapped(fields, { j: '{"a": 1}', b: "AQE=" })];
    expect(await findRows(logOf("debezium", records), 1)).toEqual(['{"id":1,"j":{"a":1},"b":257}']);
    expect(await findRows(logOf("debezium", records, { types: { j: "string", b: "string" } }), 1)).toEqual([
      '{"id":1,"j":"{\\"a\\": 1}","b":"AQE="}',
    ]);
  });

  describe("a timestamp without a schema", () => {
    const read = (typing, ...counts) => {
      const lines = counts.map((count, id) => `{"op":"c","after":{"id":${id},"v":${count}}}\n`);
      const t = tableAt(fileWith("log.ndjson", lines.join("")), { changeFormat: "debezium", types: { v: typing } });
      return findValues(t, ...counts.map((_, id) => [id]));
    };

    test("is a bad row if its size fits two units, until the column is given one", async () => {
      await expect(read("timestamp", "157766400000000")).rejects.toThrow(
        'log.ndjson:1: The column "v" holds 157766400000000, which may be "6969-06-02T00:00:00" in ms or "1975-01-01T00:00:00" in us. ' +
          "Give it a unit under types, as in { type: timestamp, unit: us }, or turn the connector's schemas on.",
      );
      expect(await read({ type: "timestamp", unit: "us" }, "157766400000000", "1")).toEqual([
        "1975-01-01T00:00:00",
        "1970-01-01T00:00:00.000001",
      ]);
    });

    test("may have a fraction or an exponent, once it has a unit", async () => {
      expect(await read({ type: "timestamp", unit: "s" }, "1700000001.5", "1.7e9", "-0.5")).toEqual([
        "2023-11-14T22:13:21.5Z",
        "2023-11-14T22:13:20Z",
        "1969-12-31T23:59:59.5Z",
      ]);
    });

    test("takes the unit that an earlier, unambiguous value of its column had", async () => {
      expect((await read("timestamp", "1709296200000000", "157766400000000", "86400000000")).slice(1)).toEqual([
        "1975-01-01T00:00:00",
        "1970-01-02T00:00:00",
      ]);
      await expect(read("timestamp", "2678400000000", "157766400000000")).rejects.toThrow("log.ndjson:2: The column");
    });

    test("may be the last day of 9999, or infinite", async () => {
      expect(await read("timestamp", "253402300799000", "9223372036825200000", "-9223372036854775808")).toEqual([
        "9999-12-31T23:59:59",
        "infinity",
        "-infinity",
      ]);
      expect(await read("date", "-2147472692", "-2147472691")).toEqual(["infinity", "-infinity"]);
    });
  });

  test.each(["memory", "disk"])(
    "a value that an update left out keeps the row's last, across batches, in %s",
    async (storage) => {
      const placeholder = [...Buffer.from("__debezium_unavailable_value")];
      const change = (op, n, big) => ({ op, after: { id: 1, n, big, doc: big }, source: { ts_ms: n * 1000 } });
      for (const version of [undefined, {}]) {
        const t = {
          source: { type: "push" },
          key: "id",
          changeFormat: "debezium",
          columns: ["n", "big", "doc[0]"],
          version,
          storage,
        };
        const { app, pipeline } = await start({
          tables: { t },
          steps: [{ lookup: "t", by: "k" }],
          state: { path: folderWith() },
        });
        await app.push("t", [change("c", 1, [4, 5]), change("u", 2, placeholder)]);
        await app.push("t", change("u", 3, placeholder));
        const deleted = { op: "d", before: { id: 1 }, source: { ts_ms: 4000 } };
        await expect(app.push("t", [deleted, change("u", 5, placeholder)])).rejects.toThrow("no earlier row has it");
        expect((await pipeline.enrich({ k: 1 })).t).toEqual({ id: 1, n: 3, big: [4, 5], "doc[0]": 4 });
      }
    },
  );

  test("a delete without a key, and a value that was not sent, are bad rows", async () => {
    await expect(findRows(logOf("debezium", [{ op: "d", before: null }]))).rejects.toThrow(
      'log.ndjson:1: The delete has no "before"',
    );
    const records = [{ op: "u", after: { id: 1, v: "__debezium_unavailable_value" } }];
    await expect(findRows(logOf("debezium", records))).rejects.toThrow("REPLICA IDENTITY FULL");
    expect(await findRows(logOf("debezium", records, { columns: ["id"] }), 1)).toEqual(['{"id":1}']);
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
  expect(await findRows(logOf("canal", [record, ...others]), 1, 2)).toEqual([
    `{"id":1,"v":${expected}}`,
    '{"id":2,"v":null}',
  ]);
});
