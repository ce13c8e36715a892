import fc from "fast-check";
import { expect, test } from "vitest";
import { TimeReader } from "../../src/base/time/reader.js";
import { createChangeDecoder } from "../../src/formats/cdc/registry.js";
import { RowNormalizer } from "../../src/formats/rows/normalizer.js";
import { CHANGELOG_OPS } from "../../src/formats/rows/ops.js";
import { findRows, inline } from "../support/app.js";
import { FORMATS } from "../support/change-formats.js";
import { forAll } from "../support/property.js";
import { mutated, oneOf, withSwaps } from "./mutations.js";

const LIMITS = { maxEventBytes: 2 ** 20, maxDepth: 20, maxKeyBytes: 99 };
const formats = oneOf(...Object.keys(FORMATS));
const change = fc.record({
  op: oneOf("insert", "update", "delete", "snapshot"),
  id: fc.nat(4),
  from: fc.nat(4),
  v: fc.nat(),
});
const recordOf = (format, { op, id, from, v }, second = 1) =>
  FORMATS[format](op, second, { id, v }, op === "update" ? { id: from } : undefined);

const CONNECT = "org.apache.kafka.connect.data";
const DECIMAL = { type: "bytes", name: `${CONNECT}.Decimal`, parameters: { scale: "2" } };
const SCHEMAS = [
  DECIMAL,
  ...["Date", "Time", "MicroTime", "NanoTimestamp", "ZonedTimestamp"].map((kind) => ({
    name: `io.debezium.time.${kind}`,
  })),
  { name: "io.debezium.data.VariableScaleDecimal" },
  { type: "array", items: DECIMAL },
  { type: "struct", fields: [{ field: "value", ...DECIMAL }] },
  { type: "bytes" },
];
const MYSQL_TYPES = ["int", "decimal(9,2)", "datetime", "blob", "enum('a','b')", "set('a','b')", "json"];
const withSchema = (payload, schema) => ({
  schema: { fields: [{ field: "after", fields: [{ field: "v", ...schema }] }] },
  payload,
});

const odd = oneOf(
  undefined,
  null,
  true,
  0,
  -1,
  1.5,
  1e21,
  2 ** 53,
  "",
  "1",
  "-1",
  "AQ==",
  "x",
  "2024-03-01 00:00:00",
  [],
  [null],
  ["AQ=="],
  [[]],
  {},
  { value: "AQ==", scale: 1e9 },
  { value: "AQ==", scale: 1 },
  { id: {} },
  { toString: 1 },
);

function recordsIn(format) {
  const typed = fc
    .tuple(change, odd, oneOf(...SCHEMAS), oneOf(...MYSQL_TYPES), fc.boolean())
    .map(([one, v, schema, type, isBare]) => {
      const record = recordOf(format, { ...one, v });
      return isBare
        ? record
        : format === "debezium"
          ? withSchema(record, schema)
          : { ...record, mysqlType: { v: type } };
    });
  const texts = withSwaps(typed, odd).map((value) => JSON.stringify(value) ?? "");
  return fc.array(fc.oneof(texts, mutated(texts, [...'{}[],:" -', "1e999999999", "null", "\\ud800"], 1)), {
    maxLength: 4,
  });
}

function decoded(changeFormat, records, { type, hasVersions }) {
  const normalizer = new RowNormalizer(
    { key: ["id"], types: type && { v: { type } }, ops: changeFormat === "plain" ? CHANGELOG_OPS : undefined },
    LIMITS,
  );
  const commitTimes = hasVersions ? new TimeReader({ unit: "ms" }, "It", {}) : undefined;
  const decode = createChangeDecoder(
    { changeFormat, changeTable: changeFormat === "plain" ? undefined : "t" },
    { normalizer, commitTimes, limits: LIMITS, warn() {} },
  );
  const { bytes, spans, keys, ops, times, faults } = decode(normalizer.toFrames(records), { locate: String });
  return Array.from(ops, (op, i) =>
    faults.has(i)
      ? faults.get(i).code
      : [op, keys.keyAt(i), times?.[i], bytes.toString("utf8", spans[i * 2], spans[i * 2 + 1])],
  );
}

test.each(Object.keys(FORMATS))(
  "a record that is nearly %s's is a change or an error, whatever its neighbours are",
  (format) => {
    const table = fc.record({
      type: oneOf(undefined, undefined, "string", "number", "date", "timestamp"),
      hasVersions: fc.boolean(),
    });
    return forAll(1000, [recordsIn(format), table], (records, table) => {
      const together = decoded(format, records, table);
      expect(together).toEqual(records.flatMap((record) => decoded(format, [record], table)));
    });
  },
);

test("a log in any format leaves the rows that a Map has", () =>
  forAll(150, [formats, fc.array(change)], async (changeFormat, changes) => {
    const rows = new Map();
    for (const { op, id, from, v } of changes) {
      rows.delete(op === "update" ? from : id);
      if (op !== "delete") rows.set(id, JSON.stringify({ id, v }));
    }
    const log = inline(
      changes.map((one, i) => recordOf(changeFormat, one, i)),
      { changeFormat },
    );
    expect(await findRows(log, 0, 1, 2, 3, 4)).toEqual([0, 1, 2, 3, 4].map((id) => rows.get(id) ?? "null"));
  }));

test("Debezium's decimals keep every digit", () =>
  forAll(500, [fc.bigInt({ min: -(2n ** 127n), max: 2n ** 127n - 1n }), fc.nat(45)], (unscaled, scale) => {
    const v = Buffer.from(BigInt.asUintN(128, unscaled).toString(16).padStart(32, "0"), "hex").toString("base64");
    const record = withSchema(recordOf("debezium", { op: "insert", id: 1, v }), {
      ...DECIMAL,
      parameters: { scale: String(scale) },
    });
    const [, whole, fraction = ""] = /"v":(-?\d+)(?:\.(\d+))?\}/.exec(decoded("debezium", [record], {})[0][3]);
    expect([BigInt(whole + fraction), fraction.length]).toEqual([unscaled, scale]);
  }));
