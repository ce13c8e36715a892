import { describe, expect, test } from "vitest";
import { open as openLibrary } from "../../src/index.js";
import { isMissing } from "../servers/index.js";
import { makeConfig, start } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { folderWith } from "../support/files.js";
import { useKafka } from "../support/kafka.js";

describe.skipIf(isMissing("kafka"))("a table on a real Kafka", () => {
  const kafka = useKafka();

  async function open(topic, table = {}, state = { path: folderWith() }, clock = undefined) {
    const steps = [{ lookup: "t", by: "k", fields: ["v"], status: "s", ...(table.version && { asOf: "ts" }) }];
    const app = await start({ tables: { t: { source: kafka.at(topic), key: "id", ...table } }, steps, state, clock });
    const ask = (k, ts) => app.pipeline.enrich({ k, ts }).then(({ v, s }) => `${v} ${s}`);
    return { ...app, ask, state };
  }

  describe.each(["memory", "disk"])("in %s", (storage) => {
    test("is read whole before events flow, and a tombstone deletes the row of its record's key, also after a restart", async () => {
      const topic = await kafka.topic();
      await kafka.write(topic, [
        ["one", { id: 1, v: "a" }],
        ["two", { id: 2, v: "b" }],
        ["3", { id: 4, v: "c" }],
        ["one", null],
        ["4", null],
      ]);
      const first = await open(topic, { storage });
      expect([await first.ask(1), await first.ask(2), await first.ask(4), first.tableStats().rows]).toEqual([
        "null missing",
        "b found",
        "c found",
        2,
      ]);
      await first.app.close();
      await kafka.write(topic, [["two", null]]);
      const { ask, tableStats } = await open(topic, { storage }, first.state);
      expect([await ask(2), tableStats().rows, tableStats().changes]).toEqual([
        "null missing",
        1,
        storage === "disk" ? 1 : 6,
      ]);
      await kafka.write(topic, [["two", { id: 2, v: "back" }]]);
      await expect.poll(() => ask(2)).toBe("back found");
    });

    test("takes its versions' times from the records, and partitions without any stall no watermark", async () => {
      const topic = await kafka.topic({ "cleanup.policy": "compact" });
      await kafka.writeInJava(
        topic,
        [{ id: 1, v: "a" }, { id: 1, v: "b" }, null].map((value, i) => ({
          timestamp: (i + 1) * 1000,
          key: "k",
          value,
        })),
      );
      const { ask, warnings } = await open(topic, { storage, version: { idleTimeout: "300ms" } });
      expect(await Promise.all([999, 1999, 2000, 3000].map((ts) => ask(1, ts)))).toEqual([
        "null missing",
        "a found",
        "b found",
        "null missing",
      ]);
      expect(warnings).toEqual([
        expect.stringContaining("is compacted, so the versions that it has dropped cannot be looked up."),
      ]);
    });
  });

  test("in a CDC format, the tombstone after a delete does nothing", async () => {
    const topic = await kafka.topic();
    const change = (type, ts, v) => ["k", { database: "d", table: "t", type, ts, data: { id: 1, v } }];
    await kafka.write(topic, [change("insert", 1, "a"), change("delete", 2), ["k", null], change("insert", 3, "b")]);
    const { ask } = await open(topic, { changeFormat: "maxwell", version: { idleTimeout: "100ms" } });
    expect(await Promise.all([1000, 2000, Date.now() + 1000].map((ts) => ask(1, ts)))).toEqual([
      "a found",
      "null missing",
      "b found",
    ]);
  });

  test("a broken change is named by its offset, and a missing topic is not created", async () => {
    const topic = await kafka.topic();
    await kafka.write(
      topic,
      [
        [null, { id: 1 }],
        [null, { v: 1 }],
      ],
      2,
    );
    await expect(open(topic)).rejects.toThrow(
      `Table "t": topic "${topic}", partition 2, offset 1: The change has no id`,
    );
    await expect(open("absent")).rejects.toMatchObject({
      name: "ConfigError",
      message: expect.stringContaining("does not exist"),
    });
    expect(await kafka.admin((admin) => admin.listTopics())).not.toContain("absent");
  });

  test("on disk, is rebuilt if records that it has not read are gone", async () => {
    const topic = await kafka.topic();
    await kafka.write(topic, [[null, { id: 1, v: "a" }]], 0);
    const first = await open(topic, { storage: "disk" });
    await first.app.close();
    await kafka.write(
      topic,
      [
        [null, { id: 1, _op: "delete" }],
        [null, { id: 2, v: "b" }],
      ],
      0,
    );
    await kafka.admin((admin) =>
      admin.deleteRecords({ topics: [{ name: topic, partitions: [{ partition: 0, offset: 2n }] }] }),
    );
    const { ask, warnings } = await open(topic, { storage: "disk" }, first.state);
    expect([await ask(1), await ask(2), warnings]).toEqual([
      "null missing",
      "b found",
      [expect.stringContaining("rebuilt")],
    ]);
  });

  test("on disk, is rebuilt if its compacted topic may have dropped a tombstone meanwhile", async () => {
    const topic = await kafka.topic({ "cleanup.policy": "compact", "delete.retention.ms": 0 });
    const first = await open(topic, { storage: "disk" });
    await first.app.close();
    await kafka.write(topic, [["1", { id: 1, v: "a" }]]);
    const { ask, warnings } = await open(topic, { storage: "disk" }, first.state);
    expect([await ask(1), warnings]).toEqual(["a found", [expect.stringContaining("may have dropped tombstones")]]);
  });

  test("is rebuilt if its topic is recreated while it is followed", async () => {
    const topic = await kafka.topic({ partitions: 1 });
    await kafka.write(topic, [[null, { id: 1, v: "old" }]]);
    const clock = new ManualClock();
    const { ask } = await open(topic, {}, undefined, clock);
    await kafka.admin((admin) => admin.deleteTopics({ topics: [topic] }));
    await expect
      .poll(() => kafka.admin((admin) => admin.createTopics({ topics: [topic], partitions: 1, replicas: 1 })))
      .toBeDefined();
    await kafka.write(
      topic,
      [2, 3].map((id) => [null, { id, v: "new" }]),
    );
    await expect
      .poll(() => clock.advance("100ms").then(() => Promise.all([1, 2].map((k) => ask(k)))))
      .toEqual(["null missing", "new found"]);
  });

  test("waits for an open transaction, since committed rows may lie beyond it", async () => {
    const topic = await kafka.topic({ partitions: 1 });
    let abort;
    const later = new Promise((resolve) => (abort = () => resolve("abort")));
    const writing = kafka.writeInJava(topic, ["begin", { value: { id: 1, v: "never" } }, later]);
    await expect
      .poll(() => kafka.kcat(["-C", "-t", topic, "-e", "-X", "isolation.level=read_uncommitted"]))
      .toContain("never");
    await kafka.write(topic, [[null, { id: 2, v: "b" }]]);
    const config = makeConfig({
      tables: { t: { source: kafka.at(topic), key: "id" } },
      steps: [{ lookup: "t", by: "k" }],
    });
    const app = await openLibrary(config, {
      onWarning: (text) => /has an open transaction/.test(text) && abort(),
    });
    const results = await app.pipeline().enrichAll([{ k: 1 }, { k: 2 }]);
    await Promise.all([app.close(), writing]);
    expect(results.map(({ t }) => t?.v)).toEqual([undefined, "b"]);
  });

  test("drops from a cache the keys that a topic names", async () => {
    const topic = await kafka.topic();
    let v = "old";
    const table = {
      source: async (ids) => ids.map((id) => ({ id, v })),
      cache: { invalidate: { input: kafka.at(topic) } },
    };
    const { ask, tableStats } = await open(topic, table);
    const both = () => Promise.all([ask(1), ask(2)]);
    await expect.poll(() => tableStats().feed).toBe("live");
    await both();
    v = "new";
    await kafka.write(topic, [["1", { id: 1 }]]);
    await expect.poll(both).toEqual(["new found", "old found"]);
    await kafka.write(topic, [["2", null]]);
    await expect.poll(both).toEqual(["new found", "new found"]);
  });

  test("is stale while its broker is down, and then follows it again", async () => {
    const topic = await kafka.topic();
    await kafka.write(topic, [["1", { id: 1, v: "a" }]]);
    const { ask } = await open(topic);
    await kafka.server.kill();
    await expect.poll(() => ask(1)).toBe("a stale");
    await kafka.server.restart();
    await kafka.write(topic, [["1", { id: 1, v: "b" }]]);
    await expect.poll(() => ask(1)).toBe("b found");
  });
});
