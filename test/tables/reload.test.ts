import { renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { makeConfig, start, tableAt } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { launch } from "../support/command.js";
import { FakeSource } from "../support/fake-source.js";
import { fileWith, folderWith, ndjson } from "../support/files.js";

const rows = (count, v) => ndjson(Array.from({ length: count }, (_, id) => ({ id, v })));

async function openTable(content, options, { step, random = () => 0, ...spec } = {}) {
  const clock = new ManualClock();
  const path = fileWith("t.ndjson", content);
  const steps = [{ lookup: "t", by: "k", fields: ["v"], status: "s", ...step }];
  const started = await start({ tables: { t: tableAt(path, options) }, steps, clock, random, ...spec });
  return {
    ...started,
    clock,
    path,
    replace(text) {
      writeFileSync(`${path}.new`, text);
      renameSync(`${path}.new`, path);
    },
    read: (k = 0) => started.pipeline.enrich({ k }).then((event) => event && `${event.s} ${event.v}`),
    /** Moves the clock, and waits for the load that this may start, which ends by setting a timer. */
    async after(duration) {
      await clock.advance(duration);
      await expect.poll(() => clock.timerCount).toBe(1);
    },
  };
}

test("reload.every brings new rows, never later than it says, and reads no unchanged file", async () => {
  const table = await openTable(rows(1, "a"), { reload: { every: "100s" } }, { random: () => 0.5 });
  table.replace(rows(1, "b"));
  await table.after("94s");
  expect(await table.read()).toBe("found a");
  await table.after("1s");
  expect(await table.read()).toBe("found b");
  await table.after("95s");
  expect(table.tableStats()).toMatchObject({ reloads: 1, loadedAt: "1970-01-01T00:01:35.000Z", stale: false });
  await table.app.close();
  expect(table.clock.timerCount).toBe(0);
});

test("reload.at loads at each of its times, every day, and never early", async () => {
  const table = await openTable(rows(1, "a"), { reload: { at: ["02:30", "14:00"] } }, { random: () => 0.5 });
  let old = "a";
  for (const [minutes, v] of [
    [150, "b"],
    [690, "c"],
    [750, "d"],
  ]) {
    table.replace(rows(1, v));
    await table.after(minutes * 60_000 - (old === "a" ? 0 : 5000));
    expect(await table.read()).toBe(`found ${old}`);
    await table.after("5s");
    expect(await table.read()).toBe(`found ${v}`);
    old = v;
  }
});

test("partition: latest looks again every 10 minutes", async () => {
  const folder = folderWith({ "1.ndjson": rows(1, "a") });
  const table = await openTable("", { source: { path: folder, partition: "latest" } });
  writeFileSync(join(folder, "2.ndjson"), rows(1, "b"));
  await table.after("10m");
  expect([await table.read(), table.tableStats().partition]).toEqual(["found b", "2.ndjson"]);
});

test("after a failed reload the old rows are stale, and it is retried with backoff, with one warning", async () => {
  const table = await openTable(rows(1, "a"), { reload: { every: "1h" } });
  table.replace(`${rows(1, "b")}{"id":`);
  await table.after("1h");
  expect([await table.read(), await table.read(7)]).toEqual(["stale a", "stale null"]);
  for (const wait of ["5s", "10s", "20s", "40s", "1m"]) await table.after(wait);
  expect(table.tableStats()).toMatchObject({
    stale: true,
    failedLoads: 6,
    lastError: expect.stringContaining(":2: Not valid"),
  });

  table.replace(rows(1, "c"));
  await table.after("1m");
  expect([await table.read(), await table.read(7)]).toEqual(["found c", "missing null"]);
  expect(table.warnings).toEqual([
    expect.stringMatching(
      /:2: Not valid JSON.* Until it recovers, the rows loaded at 1970-01-01T00:00:00Z are served as stale\.$/,
    ),
    `Table "t": ${table.path} has loaded.`,
  ]);
});

test("staleIfError bounds how long old rows serve", async () => {
  const table = await openTable(rows(1, "a"), { staleIfError: "4s" }, { step: { onError: "pass" } });
  rmSync(table.path);
  await expect(table.app.reload("t")).rejects.toThrow("there is no such file");
  await table.after(3999);
  expect(await table.read()).toBe("stale a");
  await table.after(1);
  expect(await table.read()).toBe("failed null");
});

test("a table may shrink by maxShrink and no more, unless it is forced", async () => {
  const table = await openTable(rows(100, "a"), { reload: { maxShrink: 0.3 } });
  table.replace(rows(69, "b"));
  await expect(table.app.reload("t")).rejects.toThrow(
    `Table "t": ${table.path}: it has 69 rows in place of 100, which is a loss of more than reload.maxShrink (0.3). If that is intended, raise it or force a reload.`,
  );
  expect(await table.read(99)).toBe("stale a");
  table.replace(rows(70, "c"));
  await table.app.reload("t");
  table.replace("");
  await expect(table.app.reload("t")).rejects.toThrow("it has 0 rows in place of 70");
  expect(await table.read()).toBe("stale c");
  await table.app.reload("t", { force: true });
  expect(await table.read()).toBe("missing null");
});

test("a reload counts both copies against limits.memory, and gives back whichever it drops", async () => {
  const table = await openTable(rows(1000, "a"), {}, { limits: { memory: "100KB" } });
  table.replace(rows(2000, "b"));
  await expect(table.app.reload("t")).rejects.toThrow("Tables need more than limits.memory (100KB)");
  for (const v of "cdefg") {
    table.replace(rows(1000, v));
    await table.app.reload("t");
    expect(await table.read(999)).toBe(`found ${v}`);
  }
});

test("lookups go on during a reload, and each batch sees one version", async () => {
  const table = await openTable(rows(100_000, "a"), {});
  table.replace(rows(100_000, "b"));
  let isDone = false;
  const reloading = table.app.reload("t").then(() => {
    isDone = true;
  });
  const seen = [];
  while (!isDone) {
    await new Promise(setImmediate);
    seen.push((await table.pipeline.enrichAll([{ k: 0 }, { k: 99_999 }])).map(({ v }) => v).join(""));
  }
  await reloading;
  expect(`${seen.join()},`).toMatch(/^(aa,){5,}(bb,)+$/);
});

test("a warning about the rows is not repeated at each reload", async () => {
  const table = await openTable(`${rows(1, "a")}{}`, {});
  table.replace(`${rows(1, "b")}{}`);
  await table.app.reload("t");
  expect(table.warnings).toEqual(['Table "t": skipped 1 row in which id is null or absent.']);
});

test("only a preloaded table that is in use can be reloaded", async () => {
  const { app } = await start({
    tables: { t: { source: new FakeSource().lookUp, key: "id" } },
    steps: [{ lookup: "t", by: "k" }],
  });
  await expect(app.reload("t")).rejects.toThrow('Table "t" is not preloaded, and so cannot be reloaded.');
  await expect(app.reload("u")).rejects.toThrow('No pipeline uses a table "u". Did you mean "t"?');
});

test("a run on a live pipe picks up new rows, and ends with its input", async () => {
  const path = fileWith("t.ndjson", rows(1, "a"));
  const config = makeConfig({
    tables: { t: tableAt(path, { reload: { every: "20ms" } }) },
    steps: [{ lookup: "t", by: "k" }],
  });
  const { child, seen, ended } = launch(["run", "-c", fileWith("c.json", JSON.stringify(config))]);
  const ask = () => child.stdin.write('{"k":0}\n') && seen.stdout;
  await expect.poll(ask).toContain('"a"');
  writeFileSync(path, rows(2, "b"));
  await expect.poll(ask).toContain('"b"');
  child.stdin.end();
  expect((await ended).code).toBe(0);
});
