// Debezium's records across the partitions of a topic, which are read in any order.
import { describe, expect, test } from "vitest";
import { isMissing } from "../servers/index.js";
import { start } from "../support/app.js";
import { folderWith } from "../support/files.js";
import { useKafka } from "../support/kafka.js";

/** Returns a record of the PostgreSQL connector. All changes have the same commit time unless `second` is given. */
const record = (op, lsn, row, second = 1) => [
  row ? { id: row.id } : null,
  {
    op,
    before: op === "d" ? row : null,
    after: op === "d" ? null : row,
    source: { table: "t", ts_ms: second * 1000, lsn },
  },
];

describe.skipIf(isMissing("kafka"))("Debezium on a real Kafka", () => {
  const kafka = useKafka();

  async function open(topic, table, state = { path: folderWith() }) {
    const t = { source: kafka.at(topic), key: "id", changeFormat: "debezium", ...table };
    const steps = [{ lookup: "t", by: "k", ...(t.version && { asOf: "ts", wait: 0 }) }];
    const { app, pipeline, tableStats } = await start({ tables: { t }, steps, state });
    const idsAt = async (ts, ...keys) =>
      (await pipeline.enrichAll(keys.map((k) => ({ k, ts })))).map(({ t }) => t?.id ?? null);
    /** Writes records, and waits until they are applied. The last record must not be one that the table drops. */
    async function write(partition, ...records) {
      const before = tableStats().changes;
      await kafka.write(topic, records, partition);
      await expect.poll(() => tableStats().changes).toBeGreaterThan(before);
    }
    return { app, pipeline, state, write, idsAt, ids: (...keys) => idsAt(undefined, ...keys) };
  }

  describe.each(["memory", "disk"])("in %s", (storage) => {
    const ORDERS = ["012", "021", "102", "120", "201", "210"];

    test.each(ORDERS)(
      "a truncate deletes just the rows that were committed before it, when partitions come as %s",
      async (order) => {
        const batches = [
          [record("c", 10, { id: 1 }, 1), record("c", 40, { id: 3 }, 4)],
          [record("t", 20, undefined, 2)],
          [record("c", 15, { id: 2 }, 1), record("c", 30, { id: 2 }, 3)],
        ];
        const topic = await kafka.topic({ partitions: 3 });
        const [latest, history] = [
          await open(topic, { storage }),
          await open(topic, { storage, version: { retain: "100000d" } }),
        ];
        for (const partition of order) await latest.write(partition, ...batches[partition]);
        expect(await latest.ids(1, 2, 3)).toEqual([null, 2, 3]);
        await expect
          .poll(() => Promise.all([1000, 2000, 4000].map((ts) => history.idsAt(ts, 1, 2, 3))))
          .toEqual([
            [1, 2, null],
            [null, null, null],
            [null, 2, 3],
          ]);
      },
    );

    test("within one commit time the log's position decides, also after a restart", async () => {
      const topic = await kafka.topic({ partitions: 3 });
      const first = await open(topic, { storage });
      await first.write(2, record("c", 30, { id: 2 }));
      await first.app.close();
      const second = await open(topic, { storage }, first.state);
      await second.write(1, record("t", 20));
      await second.app.close();
      const { write, ids } = await open(topic, { storage }, first.state);
      await write(0, record("c", 10, { id: 1 }), record("c", 40, { id: 3 }));
      expect(await ids(1, 2, 3)).toEqual([null, 2, 3]);
    });

    test("under a key that is not the primary key, a deleted or renamed row is gone", async () => {
      const { write, ids, pipeline } = await open(await kafka.topic({ partitions: 1 }), { storage, key: "sku" });
      const rows = ["A", "B", "", "D"].map((sku, i) => record("c", i + 1, { id: i + 1, sku, text: "long" }));
      await write(0, ...rows);
      await write(0, record("d", 5, { id: 1, sku: "" }), [{ id: 1 }, null], record("d", 6, { id: 4, sku: null }));
      await write(0, record("u", 7, { id: 2, sku: "C", text: "__debezium_unavailable_value" }));
      expect(await ids("A", "B", "C", "", "D")).toEqual([null, null, 2, 3, null]);
      expect((await pipeline.enrich({ k: "C" })).t.text).toBe("long");
    });

    test("a key that passes to another row stays with it, whichever partition is read first", async () => {
      const earlier = [record("c", 1, { id: 1, sku: "A" }), record("u", 2, { id: 1, sku: "B" })];
      const later = [record("c", 3, { id: 2, sku: "A" })];
      for (const batches of [
        [earlier, later],
        [later, earlier],
      ]) {
        const { write, ids } = await open(await kafka.topic({ partitions: 2 }), { storage, key: "sku" });
        for (const [partition, records] of batches.entries()) await write(partition, ...records);
        expect(await ids("A", "B")).toEqual([2, 1]);
      }
    });
  });

  test("a cache drops every row when a change does not say which key its row had", async () => {
    const topic = await kafka.topic({ partitions: 1 });
    let rows = [{ id: 1, sku: "A" }];
    const source = async (keys) => rows.filter(({ sku }) => keys.includes(sku));
    const cache = { invalidate: { input: kafka.at(topic), changeFormat: "debezium" } };
    const { pipeline, tableStats } = await start({
      tables: { t: { source, key: "sku", cache } },
      steps: [{ lookup: "t", by: "k" }],
    });
    await expect.poll(() => tableStats().feed).toBe("live");
    expect((await pipeline.enrich({ k: "A" })).t).toEqual(rows[0]);
    rows = [{ id: 1, sku: "B" }];
    await kafka.write(topic, [record("u", 1, rows[0])]);
    await expect.poll(async () => (await pipeline.enrich({ k: "A" })).t).toBeNull();
  });
});
