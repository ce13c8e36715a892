import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { parquetWriteBuffer } from "hyparquet-writer";
import { expect, test } from "vitest";
import { formatEpochNanos, readInt96Nanos } from "../../../src/base/time/counts.js";
import { ParquetReader } from "../../../src/formats/parquet/reader.js";
import { findRows, load, tableAt } from "../../support/app.js";
import { ManualClock } from "../../support/clock.js";
import { fileWith, folderWith, ROOT } from "../../support/files.js";

const pathOf = (name) => join(ROOT, `test/formats/parquet/${name}.parquet`);
const SNAPPY = readFileSync(pathOf("snappy"));
const ROWS = [
  '{"id":9007199254740993,"unsigned":18446744073709551615,"wide":12345678901234567890.1234567890,"price":1.10,"instant":"2024-03-01T10:30:00.123456789Z","wall":"2024-03-01T10:30:00.12","day":"2024-03-01","time":"12:34:56.789","float":"NaN","Text":"é\\"\\n😀","binary":"aGk=","map":{"10":1.50,"2":null,"__proto__":3.00},"list":[{"é":[1,null]},null],"uuid":"00000000-0000-0000-0000-000000000005","json":{"a":1.10}}',
  '{"id":-1,"unsigned":0,"wide":-0.0000000010,"price":-0.05,"instant":"1969-12-31T23:59:59.999999999Z","wall":"1970-01-01T00:00:00","day":"0001-01-01","time":"00:00:00","float":1e+21,"Text":"","binary":"","map":{},"list":[],"uuid":null,"json":"nope"}',
  '{"id":3,"unsigned":null,"wide":null,"price":0.00,"instant":null,"wall":null,"day":null,"time":null,"float":0.1,"Text":null,"binary":null,"map":null,"list":null,"uuid":null,"json":null}',
];
const KEYS = [9007199254740993n, -1, 3];

test.each(["snappy", "gzip", "zstd", "lz4"])("every type is exact, with %s", async (codec) => {
  expect(await findRows(tableAt(pathOf(codec)), ...KEYS)).toEqual(ROWS);
});

test.each([
  ["000000_0", SNAPPY],
  ["t.parquet.gz", gzipSync(SNAPPY)],
  ["misnamed.csv", SNAPPY],
])("%s is known by its content", async (name, content) => {
  expect(await findRows(tableAt(fileWith(name, content)), ...KEYS)).toEqual(ROWS);
});

test("an INT96 is an instant, even where Spark's arithmetic has wrapped around", async () => {
  expect(await findRows(tableAt(pathOf("int96")), -1)).toEqual([
    '{"id":-1,"instant":"1969-12-31T23:59:59.999999999Z"}',
  ]);
  const day = 86_400_000_000n;
  const micros = BigInt(Date.UTC(2000, 11, 30, 23)) * 1000n + 720n * 146_097n * day;
  const wrapped = BigInt.asIntN(64, micros + 2_440_588n * day);
  const bytes = Buffer.alloc(12);
  bytes.writeInt32LE(Number(wrapped / day), bytes.writeBigInt64LE((wrapped % day) * 1000n));
  expect(formatEpochNanos(readInt96Nanos(bytes))).toBe("+290000-12-30T23:00:00");
});

test("columns, types and zone apply, and a column takes the config's spelling", async () => {
  const options = { columns: ["text", "binary", "wall", "list[0].é"], types: { binary: "string" } };
  expect(await findRows(tableAt(pathOf("zstd"), { ...options, source: { zone: "+02:00" } }), KEYS[0])).toEqual([
    '{"id":9007199254740993,"text":"é\\"\\n😀","binary":"hi","wall":"2024-03-01T08:30:00.12Z","list[0].é":[1,null]}',
  ]);
});

test("parts of many pages are read whole, each with its partition, and a bad row is named by its number", async () => {
  const partOf = (from) => {
    const ids = Array.from({ length: 20_000 }, (_, i) => from + i);
    const columnData = [
      { name: "id", data: ids, type: "INT32" },
      { name: "v", data: ids.map((id) => (id === 39_998 ? "x" : `${id}`)), type: "STRING" },
    ];
    return Buffer.from(parquetWriteBuffer({ columnData, rowGroupSize: 15_000 }));
  };
  const folder = folderWith({ "p=a/0.parquet": partOf(0), "p=b/0.parquet": partOf(20_000) });
  expect((await load(tableAt(folder))).tableStats().rows).toBe(40_000);
  expect(await findRows(tableAt(folder), 15_000, 39_999)).toEqual([
    '{"id":15000,"v":"15000","p":"a"}',
    '{"id":39999,"v":"39999","p":"b"}',
  ]);
  await expect(load(tableAt(folder, { types: { v: "integer" } }))).rejects.toThrow("p=b/0.parquet:19999: The column");
});

test("a decoder that never answers fails the load", async () => {
  const clock = new ManualClock();
  const reader = new ParquetReader({ clock, limits: {} });
  const reading = reader.frames({ sizeBytes: 100, read: () => [] }, {}, new AbortController().signal).next();
  const failure = reading.catch((error) => error.message);
  await reader.close();
  await clock.advance("2m");
  expect(await failure).toContain("a row group was not decoded within two minutes");
});

test.each([
  [SNAPPY.subarray(0, -1), {}, "t.parquet: It is not Parquet, or is damaged or cut short"],
  [Buffer.concat([SNAPPY.subarray(0, 4), SNAPPY.subarray(900)]), {}, "It is not Parquet, or is damaged or cut short"],
  ["id\n1\n", {}, "It is not Parquet"],
  [SNAPPY, { key: "prize" }, 'There is no column "prize". Did you mean "price"?'],
])("an unusable file is refused (%#)", async (content, options, problem) => {
  await expect(load(tableAt(fileWith("t.parquet", content), options))).rejects.toThrow(problem);
});

test("a map that has only keys is a list of them", async () => {
  const schema = [
    { name: "root", num_children: 2 },
    { name: "id", type: "INT32", repetition_type: "REQUIRED" },
    { name: "tags", repetition_type: "OPTIONAL", converted_type: "MAP", num_children: 1 },
    { name: "key_value", repetition_type: "REPEATED", num_children: 1 },
    { name: "key", type: "INT32", repetition_type: "REQUIRED" },
  ];
  // The writer makes no such map, so a list of the same layout is relabelled.
  const asList = schema.map((element) => (element.name === "tags" ? { ...element, converted_type: "LIST" } : element));
  const columnData = [
    { name: "id", data: [1, 2, 3] },
    { name: "tags", data: [[7, 8], [], null] },
  ];
  const bytes = Buffer.from(parquetWriteBuffer({ schema: asList, columnData }));
  const convertedTypeAt = bytes.indexOf("tags\x15\x02\x15\x06") + 7;
  expect(convertedTypeAt).toBeGreaterThan(7);
  bytes[convertedTypeAt] = 0x02;
  expect(await findRows(tableAt(fileWith("t.parquet", bytes)), 1, 2, 3)).toEqual([
    '{"id":1,"tags":[7,8]}',
    '{"id":2,"tags":[]}',
    '{"id":3,"tags":null}',
  ]);
});

test("a row's _op is read even if columns leaves it out", async () => {
  const columnData = [
    { name: "id", data: [1, 2, 1] },
    { name: "_op", data: ["insert", "insert", "delete"] },
  ];
  const path = fileWith("t.parquet", Buffer.from(parquetWriteBuffer({ columnData })));
  expect(await findRows(tableAt(path, { mode: "changelog", columns: ["id"] }), 1, 2)).toEqual(["null", '{"id":2}']);
});
