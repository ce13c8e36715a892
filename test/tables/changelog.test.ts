import { execFileSync } from "node:child_process";
import { open as openFile } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { enrichText, findRows, inline, makeConfig, start, tableAt } from "../support/app.js";
import { FakeLog, watch } from "../support/changes.js";
import { ManualClock, settle } from "../support/clock.js";
import { sidejoin } from "../support/command.js";
import { fileWith, folderWith, ndjson } from "../support/files.js";

const DAY = 86_400_000;

describe.each(["memory", "disk"])("with storage: %s", (storage) => {
  /** Opens a table that is fed by a log, which starts with `changes`. */
  async function open(table = {}, step = {}, ...changes) {
    const [clock, log] = [new ManualClock(), new FakeLog(...changes)];
    const steps = [{ lookup: "t", by: "k", fields: ["v"], status: "s", ...(table.version && { asOf: "ts" }), ...step }];
    const starting = start({
      clock,
      tables: { t: { source: log, key: "id", storage, ...table } },
      steps,
      state: { path: folderWith() },
    });
    const started = watch(starting);
    while ((await started()) === "waiting") await clock.advance("100ms");
    const app = await starting;
    const ask = (k, ts) => app.pipeline.enrich({ k, ts }).then(({ v, s }) => `${v} ${s}`);
    return { ...app, clock, log, ask };
  }

  describe("without version", () => {
    test("it holds each key's latest row, from before events flow", async () => {
      const { ask, log, tableStats } = await open({}, {}, { id: 1, v: "a" }, { id: 1, v: "b" }, '{"id":2,"v":1.10}');
      expect([await ask(1), await ask(2)]).toEqual(["b found", "1.1 found"]);
      await log.add({ id: 1, _op: "delete" }, { id: 3, _op: "delete" }, { id: 2, v: "c" });
      expect([await ask(1), await ask(2)]).toEqual(["null missing", "c found"]);
      expect(tableStats()).toMatchObject({ mode: "changelog", rows: 1, changes: 6, feed: "live", stale: false });
    });

    test("a row lives for ttl after it was last written, and is then freed", async () => {
      const { ask, log, clock, tableStats } = await open({ ttl: "1m" });
      await log.add({ id: 1, v: "a" }, { id: 2, v: "b" });
      await clock.advance("1m");
      await log.add({ id: 2, v: "b" });
      expect(await ask(1)).toBe("a found");
      await clock.advance("1ms");
      expect([await ask(1), await ask(2)]).toEqual(["null missing", "b found"]);
      await clock.advance("80s");
      expect(tableStats().rows).toBe(0);
    });

    test("while its feed is down it is stale, and after staleIfError it fails", async () => {
      const { ask, log, clock, warnings } = await open({ staleIfError: "1m" }, {}, { id: 1, v: "a" });
      await log.fail(new Error("gone"));
      expect([await ask(1), await ask(2)]).toEqual(["a stale", "null stale"]);
      expect(warnings).toEqual([
        'Table "t": its iterable failed: gone. Until it recovers, its rows are served as stale.',
      ]);
      await clock.advance("1m");
      await expect(ask(1)).rejects.toThrow('Table "t": its iterable failed: gone');
    });

    test("a feed that fails before its first change leaves no misses to serve", async () => {
      const { ask, log } = await open();
      await log.fail(new Error("gone"));
      await expect(ask(1)).rejects.toThrow('Table "t": its iterable failed: gone');
    });

    test("a broken change fails the table, and is named", async () => {
      const { ask, log } = await open({}, {}, { id: 1, v: "a" });
      await log.add({ v: "b" });
      await expect(ask(1)).rejects.toThrow(
        `Table "t": change 2: The change has no id, the table's key. To go on without such rows, set onBadRow: skip.`,
      );
    });

    test("with onBadRow: skip it is counted, and the rest go on", async () => {
      const { ask, tableStats, warnings } = await open(
        { onBadRow: "skip" },
        {},
        7,
        { id: 1, _op: "d" },
        { id: 1, v: "a" },
      );
      expect([await ask(1), tableStats().skippedRows]).toEqual(["a found", 2]);
      expect(warnings).toEqual([
        'Table "t": skipped change 1: Expected a JSON object, and found a number.',
        'Table "t": skipped change 2: Its _op is "d". Use insert, update, upsert or delete.',
      ]);
    });
  });

  describe("with version", () => {
    const version = { field: "at", maxDelay: 10, idleTimeout: "10s" };

    test("an event waits until the watermark has passed its time", async () => {
      const { ask, log, tableStats } = await open({ version });
      const [early, late] = [watch(ask(1, 100)), watch(ask(1, 200))];
      await log.add({ id: 2, at: 110 });
      expect([await early(), tableStats().waiting, tableStats().watermark]).toEqual([
        "waiting",
        2,
        "1970-01-01T00:00:00.1Z",
      ]);
      await log.add({ id: 1, at: 100, v: "a" }, { id: 2, at: 111 });
      expect([await early(), await late()]).toEqual(["a found", "waiting"]);
      await log.end();
      expect([await late(), await ask(1, 9e12), await ask(1, 99)]).toEqual(["a found", "a found", "null missing"]);
    });

    test("an event waits no longer once the table has been quiet for idleTimeout", async () => {
      const { ask, log, clock } = await open({ version });
      const answer = watch(ask(1, 100));
      await clock.advance("9s");
      await log.add({ id: 1, at: 50, v: "a" });
      await clock.advance("9999ms");
      expect(await answer()).toBe("waiting");
      await clock.advance("1ms");
      expect([await answer(), await ask(1, 200)]).toEqual(["a found", "a found"]);
    });

    test("a table counts as quiet while its log has only other tables' changes", async () => {
      const { ask, log, clock } = await open({ version, changeFormat: "maxwell", changeTable: "t" });
      const answer = watch(ask(1, 100));
      await clock.advance("9s");
      await log.add({ database: "shop", table: "other", type: "insert", ts: 1, data: { id: 1 } });
      await clock.advance("1s");
      expect(await answer()).toBe("null missing");
    });

    test("a version that is dated ahead does not expire the present", async () => {
      const { ask, log, clock } = await open({ version });
      await log.add({ id: 1, at: clock.wallTime(), v: "a" }, { id: 1, at: clock.wallTime() + 30 * DAY, v: "b" });
      expect(await ask(1, clock.wallTime())).toBe("a found");
    });

    test("any number of events wait on one timer", async () => {
      const { ask, log, clock } = await open({ version });
      const answers = [];
      for (let ts = 0; ts < 20; ts++) await settle(answers.push(ask(1, ts)));
      expect(clock.timerCount).toBe(1);
      await log.end();
      expect([await Promise.all(answers), clock.timerCount]).toEqual([Array(20).fill("null missing"), 0]);
    });

    test("after `wait` it is an outage, and never a miss", async () => {
      const { ask, clock } = await open({ version }, { wait: "2s" }, { id: 1, at: 50 });
      const answer = watch(ask(1, 100));
      await clock.advance("2s");
      expect(await answer()).toBe(
        `Table "t": its watermark did not pass 1970-01-01T00:00:00.1Z within 2s: it is at 1970-01-01T00:00:00.04Z. Raise the step's wait, or set wait: 0 to take what is known.`,
      );
    });

    test("wait: 0 answers from what is known", async () => {
      const { ask } = await open({ version }, { wait: 0 }, { id: 1, at: 50, v: "a" });
      expect(await ask(1, 100)).toBe("a found");
    });

    test("a feed that is down is not idle", async () => {
      const { ask, log, clock } = await open(
        { version },
        { onError: "pass" },
        { id: 1, at: 50, v: "a" },
        { id: 2, at: 70 },
      );
      const before = watch(ask(1, 100));
      await log.fail(new Error("gone"));
      const after = watch(ask(1, 100));
      await clock.advance("20s");
      expect([await before(), await after(), await ask(1, 55)]).toEqual(["null failed", "null failed", "a stale"]);
    });

    test("a late version is applied and counted", async () => {
      const { ask, log, tableStats } = await open(
        { version },
        {},
        { id: 1, at: 50, v: "a" },
        { id: 2, at: 100 },
        { id: 2, at: 90 },
      );
      expect(await ask(1, 80)).toBe("a found");
      await log.add({ id: 1, at: 70, v: "b" });
      expect([await ask(1, 80), tableStats().lateVersions]).toEqual(["b found", 1]);
    });

    test("a version beyond maxFuture is a bad row, and moves no watermark", async () => {
      const { tableStats } = await open(
        { version: { field: "at", maxFuture: "1h" }, onBadRow: "skip" },
        {},
        { id: 1, at: 5 },
        { id: 1, at: DAY },
      );
      expect(tableStats()).toMatchObject({ skippedRows: 1, watermark: "1970-01-01T00:00:00.005Z" });
    });

    const days = (...all) => all.map((day) => ({ id: 1, at: day * DAY, v: day }));

    test("with no input, retain counts back from the watermark, and keeps the version in force there", async () => {
      const { ask, log, clock, tableStats } = await open({ version: { field: "at", retain: "2d" } });
      await clock.advance("7d");
      await log.add(...days(1, 2, 3, 7), { id: 2, at: 0 }, { id: 2, at: DAY, _op: "delete" });
      expect([await ask(1, 5 * DAY), await ask(2, 5 * DAY), tableStats().rows]).toEqual(["3 found", "null missing", 2]);
      await expect(ask(1, 5 * DAY - 1)).rejects.toMatchObject({
        code: "history-expired",
        message:
          'Table "t" has history from 1970-01-06T00:00:00Z on, and was asked for 1970-01-05T23:59:59.999Z. Raise version.retain (2d) if that is intended.',
      });
    });

    test("history stays for the slowest input, until that is idle", async () => {
      const { pipeline, log, clock, tableStats } = await open({ version: { field: "at", retain: "2d" } });
      await clock.advance("40d");
      const events = new FakeLog();
      const results = pipeline.run(events);
      const first = results.next();
      await log.add(...days(1, 2, 3, 30));
      await events.add({ k: 1, ts: DAY });
      expect((await first).value.v).toBe(1);
      await log.add(...days(31));
      expect(tableStats().rows).toBe(5);
      await clock.advance("10s");
      await log.add(...days(32));
      expect(tableStats().rows).toBe(3);
      await results.return();
    });

    test.each([1, 100])(
      "in a file, only an event that is retain behind its own input is too old (capacity %i)",
      async (capacity) => {
        const t = tableAt(fileWith("t.ndjson", ndjson(days(1, 10, 900))), {
          mode: "changelog",
          version: "at",
          storage,
        });
        const spec = {
          tables: { t },
          steps: [{ lookup: "t", by: "k", asOf: "ts", fields: ["v"] }],
          capacity,
          state: { path: folderWith() },
        };
        for (let run = 0; run < 2; run++) {
          const { lines, rejects } = await enrichText(
            spec,
            ndjson([1, 16, 9, 8, 900].map((day) => ({ k: 1, ts: day * DAY }))),
          );
          expect(lines.map((line) => JSON.parse(line).v)).toEqual([1, 10, 1, 900]);
          expect(rejects.map(({ _error }) => [_error.code, _error.line])).toEqual([["history-expired", 4]]);
        }
      },
    );
  });
});

describe("pushes", () => {
  const open = (spec) =>
    start({ tables: { t: { source: { type: "push" }, key: "id" } }, steps: [{ lookup: "t", by: "k" }], ...spec });

  test("are all or nothing", async () => {
    const { app, pipeline, warnings } = await open();
    await app.push("t", { id: 1n << 60n });
    await expect(app.push("t", [{ id: 2 }, { id: {} }])).rejects.toThrow(/^changes\[1\]: The key at id is an object/);
    expect((await pipeline.enrichAll([{ k: 1n << 60n }, { k: 2 }])).map(({ t }) => t)).toEqual([
      { id: 1n << 60n },
      null,
    ]);
    expect(warnings).toEqual([
      "tables.t takes pushes and keeps them only in memory, so it restarts empty. To keep them, set state.path.",
    ]);
  });

  test("that pass limits.memory are refused whole, and the table serves on", async () => {
    const { app, tableStats } = await open({ limits: { memory: "64KB" } });
    const rows = Array.from({ length: 1000 }, (_, id) => ({ id }));
    await expect(app.push("t", rows)).rejects.toThrow("Tables need more than limits.memory (64KB).");
    for (let round = 0; round < 50; round++) await app.push("t", rows.slice(0, 100));
    expect(tableStats()).toMatchObject({ rows: 100, feed: "live" });
  });

  test("go only to a table that takes them", async () => {
    const { app } = await open({ tables: { t: inline([{ id: 1 }]) } });
    await expect(app.push("t", {})).rejects.toThrow('Table "t" takes no pushes. Give it source: { type: push }.');
  });
});

test("a CSV is a change log too", async () => {
  const path = fileWith("t.csv", "id,v,_op\n1,a,\n2,b,insert\n1,,delete\n");
  expect(await findRows(tableAt(path, { mode: "changelog", columns: ["v"] }), 1, 2)).toEqual([
    "null",
    '{"id":"2","v":"b"}',
  ]);
});

test("a broken change in a file stops the start, and names its line", async () => {
  const path = fileWith("t.ndjson", '{"id":1}\n\n{"id":\n');
  await expect(findRows(tableAt(path, { mode: "changelog" }))).rejects.toThrow(
    `Table "t": ${path}:3: Not valid JSON: it ends too soon.`,
  );
});

test("a run ends with its input, even if its table's pipe stays open", async () => {
  const path = join(folderWith(), "log");
  execFileSync("mkfifo", [path]);
  const spec = {
    tables: { t: tableAt(path, { mode: "changelog", version: "at" }) },
    steps: [{ lookup: "t", by: "k", asOf: "ts", fields: ["at"] }],
  };
  const ended = sidejoin(["run", "-c", fileWith("c.json", JSON.stringify(makeConfig(spec)))], {
    input: '{"k":1,"ts":5}',
  });
  const pipe = await openFile(path, "w");
  await pipe.write(ndjson([1, 9].map((at) => ({ id: 1, at }))));
  expect(await ended.finally(() => pipe.close())).toMatchObject({ code: 0, stdout: '{"k":1,"ts":5,"at":1}\n' });
});
