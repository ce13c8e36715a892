// Compares a table that follows Debezium's records, from three partitions in any order, with the source database.

import fc from "fast-check";
import { expect, test } from "vitest";
import { systemClock } from "../../src/base/clock.js";
import { loadConfig } from "../../src/config/load.js";
import { createRuntime } from "../../src/engine/engine.js";
import { compilePlan } from "../../src/engine/plan.js";
import { assembleTable } from "../../src/engine/tables/assembly.js";
import { CAUGHT_UP } from "../../src/model/feed.js";
import { NullFlag } from "../../src/model/log-records.js";
import { Probe } from "../../src/model/probe.js";
import { decodeChanges } from "../../src/sources/kafka/kafka.js";
import { ChangelogTable } from "../../src/tables/changelog/changelog.js";
import { forAll } from "../support/property.js";

const PARTITIONS = [0, 1, 2];
const KEYS = { id: [1, 2, 3], sku: ["A", "B", "C"] };

const step = fc.record({
  action: fc.nat(9),
  id: fc.constantFrom(...KEYS.id),
  choice: fc.nat(5),
  keepsText: fc.boolean(),
});

/** Returns the records by partition, and the rows after each step. A step's time is its number, in seconds. */
function play(steps) {
  const rows = new Map();
  const logs = PARTITIONS.map(() => []);
  const states = steps.map(({ action, id, choice, keepsText }, i) => {
    const source = { table: "t", ts_ms: (i + 1) * 1000, lsn: i + 1 };
    const old = rows.get(id);
    if (action === 0) {
      rows.clear();
      logs[choice % 3].push([null, { op: "t", source }]);
    } else if (action < 4 && old) {
      rows.delete(id);
      logs[id % 3].push([{ id }, { op: "d", before: { id, sku: "" }, source }], [{ id }, null]);
    } else {
      const free = KEYS.sku.filter((sku) => ![...rows.values()].some((row) => row.sku === sku && row.id !== id));
      const row = { id, sku: free[choice % free.length], text: old && keepsText ? old.text : `text ${i}` };
      const after = old && keepsText ? { ...row, text: "__debezium_unavailable_value" } : row;
      rows.set(id, row);
      logs[id % 3].push([{ id }, { op: old ? "u" : "c", after, source }]);
    }
    return [...rows.values()];
  });
  return { logs, states };
}

function hasReinsertAfterTruncate(logs) {
  const changes = logs.flat().flatMap(([, change]) => change ?? []);
  const insertsAround = ({ source }, sign) =>
    changes
      .filter((one) => one.op === "c" && Math.sign(one.source.lsn - source.lsn) === sign)
      .map(({ after }) => after.id);
  return changes.some(
    (one) => one.op === "t" && insertsAround(one, -1).some((id) => insertsAround(one, 1).includes(id)),
  );
}

function toRecords(partition, pairs) {
  const texts = pairs.flat().map((json) => (json ? JSON.stringify(json) : ""));
  const endOf = (i) => texts.slice(0, i).join("").length;
  const spans = (part) => Uint32Array.from(pairs.flatMap((_, i) => [endOf(i * 2 + part), endOf(i * 2 + part + 1)]));
  return {
    topic: "t",
    partition,
    bytes: Buffer.from(texts.join("")),
    keys: spans(0),
    values: spans(1),
    nulls: Uint8Array.from(pairs, ([key, value]) => (key ? 0 : NullFlag.key) | (value ? 0 : NullFlag.value)),
    offsets: new Float64Array(pairs.length),
    timestamps: new Float64Array(pairs.length),
    faults: new Map(),
  };
}

/** `batches` are pairs of a partition and its next records. Returns a function that looks a key up as of a time. */
async function follow(options, batches, warn = () => {}) {
  const source = { type: "kafka", brokers: ["127.0.0.1:1"], topic: "t" };
  const plan = compilePlan(await loadConfig({ tables: { t: { source, changeFormat: "debezium", ...options } } }));
  const runtime = createRuntime(plan, { clock: systemClock, warn });
  const { spec, context } = assembleTable(plan.tables.get("t"), "changelog", runtime);
  async function* read() {
    for (const [partition, pairs] of [...PARTITIONS.map((one) => [one, []]), ...batches])
      yield { kind: "items", partition: String(partition), items: decodeChanges(toRecords(partition, pairs), context) };
    yield CAUGHT_UP;
  }
  const feed = { description: "a topic", changes: { isBounded: true, read }, close() {} };
  const table = new ChangelogTable({ ...spec, staleIfError: Infinity, inputs: new Set() }, feed, runtime);
  await table.open();
  return (key, timeMs) => {
    const probe = new Probe(1, table.keyShape, []).addValues([[key]]);
    if (timeMs !== undefined) probe.addTimes(() => timeMs);
    const answers = table.get(probe, { wait: 0 });
    return answers.counts[0] === 0 ? undefined : answers.rowAt(0).value;
  };
}

test.each([
  ["id", undefined],
  ["id", {}],
  ["sku", undefined],
  ["sku", {}],
])("with the key %s and the version %j, the table has the database's rows", (key, version) =>
  forAll(
    300,
    [fc.array(step, { minLength: 2, maxLength: 12 }), fc.array(fc.nat(8), { maxLength: 12 })],
    async (steps, turns) => {
      // This limit is in docs/debezium.md.
      if (key === "sku" && version) fc.pre(steps.filter(({ action }) => action === 0).length < 2);
      const { logs, states } = play(steps);
      const unread = logs.map((log) => [...log]);
      const some = turns.map((turn) => [turn % 3, unread[turn % 3].splice(0, 1 + Math.floor(turn / 3))]);
      const warnings = [];
      const following = follow({ key, version }, [...some, ...unread.entries()], (text) => warnings.push(text));
      await following.catch((error) => warnings.push(error.message));
      // A row that is inserted again, and is read before the truncate between the inserts, looks like a second row.
      if (/share one record key|no earlier row/.test(warnings.join()))
        return void expect(hasReinsertAfterTruncate(logs)).toBe(true);
      const lookUp = await following;
      for (const [i, rows] of states.entries()) {
        if (version === undefined && i < states.length - 1) continue;
        const found = KEYS[key].map((value) => lookUp(value, version && (i + 1) * 1000));
        expect(found).toEqual(KEYS[key].map((value) => rows.find((row) => row[key] === value)));
      }
    },
  ),
);

test("rows that share a record key all stay, with a warning", async () => {
  const record = (op, id, lsn) => [
    { tenant: 7 },
    { op, after: { id, text: lsn === 3 ? "__debezium_unavailable_value" : id }, source: { ts_ms: 1, lsn } },
  ];
  const warnings = [];
  const lookUp = await follow({ key: "id" }, [[0, [record("c", 1, 1), record("c", 2, 2), record("u", 1, 3)]]], (text) =>
    warnings.push(text),
  );
  expect([lookUp(1), lookUp(2)]).toEqual([
    { id: 1, text: 1 },
    { id: 2, text: 2 },
  ]);
  expect(warnings.at(-1)).toContain("several rows share one record key");
});
