import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { computeTableIdentity } from "../../src/config/identity.js";
import { start, tableAt } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { sidejoin } from "../support/command.js";
import { folderWith, ROOT } from "../support/files.js";

const CSV = "id,v\n1,a\n2,b\n3,c\n";

function setUp() {
  const folder = folderWith({ "t.csv": CSV });
  const [path, snapshots] = [join(folder, "t.csv"), join(folder, "state/snapshots")];
  const open = (options, clock) =>
    start({
      tables: { t: tableAt(path, options) },
      steps: [{ lookup: "t", by: "k", status: "s" }],
      state: { path: join(folder, "state") },
      clock,
    });
  const run = async (...given) => {
    const { app, pipeline, warnings } = await open(...given);
    const { s, t } = await pipeline.enrich({ k: 1 });
    await app.close();
    return { answer: `${s} ${t?.v}`, warnings };
  };
  return { folder, path, snapshots, file: join(snapshots, "t.snapshot"), open, run };
}

test("a restart during an outage serves the last good rows as stale, until the source is back", async () => {
  const { path, snapshots, open, run } = setUp();
  const first = await open();
  writeFileSync(path, CSV.replace("a", "newer"));
  await first.app.reload("t");
  await first.app.close();
  expect(readdirSync(snapshots)).toEqual(["t.snapshot"]);
  rmSync(path);
  expect(await run()).toEqual({
    answer: "stale newer",
    warnings: [
      expect.stringMatching(/there is no such file.* Until it recovers, the rows loaded at \S+ are served as stale\.$/),
    ],
  });

  const clock = new ManualClock();
  const { pipeline, tableStats } = await open({}, clock);
  expect(tableStats()).toMatchObject({ rows: 3, stale: true, loadedAt: expect.stringMatching(/^20/) });
  writeFileSync(path, CSV);
  await clock.advance("5s");
  await expect.poll(() => pipeline.enrich({ k: 1 })).toMatchObject({ s: "found", t: { v: "a" } });
});

test("a snapshot with any byte changed, or cut short anywhere, is never served", async () => {
  const { path, file, run } = setUp();
  await run();
  rmSync(path);
  const good = readFileSync(file);
  for (let at = 0; at < good.length; at += 3) {
    for (const bad of [good.subarray(0, at), good.map((byte, i) => (i === at ? byte ^ 1 : byte))]) {
      writeFileSync(file, bad);
      await expect(run()).rejects.toThrow("there is no such file");
    }
  }
});

test.each([
  [(bytes) => bytes.subarray(0, -1), "", "it is damaged"],
  [(bytes) => bytes.fill(2, 18, 19), "", "it has format 2, which needs a later release"],
  [(bytes) => bytes, ", columns: [id]", "it was made with other options for the table"],
])("a snapshot that cannot be used is reported (%#)", async (change, options, problem) => {
  const configWith = (more) =>
    `{ tables: { t: { source: { type: file, path: t.csv }, key: id${more} } }, pipelines: { p: { steps: [{ lookup: t, by: k }] } }, state: { path: state } }`;
  const cwd = folderWith({ "t.csv": CSV, "sidejoin.yaml": configWith(""), "later.yaml": configWith(options) });
  const file = join(cwd, "state/snapshots/t.snapshot");
  await sidejoin("run", { cwd });
  writeFileSync(file, change(readFileSync(file)));
  rmSync(join(cwd, "t.csv"));
  const { code, stderr } = await sidejoin("run -c later.yaml", { cwd });
  expect([code, stderr.split("\n")[0]]).toEqual([
    1,
    `warning: Table "t": cannot use its snapshot state/snapshots/t.snapshot: ${problem}.`,
  ]);
});

test("a restart does not let in a table that has shrunk too far, unless the snapshot is of no use", async () => {
  const { path, file, run } = setUp();
  const options = { reload: { every: "1h" } };
  await run(options);
  writeFileSync(path, "id,v\n1,alone\n");
  expect((await run(options)).answer).toBe("stale a");
  writeFileSync(file, readFileSync(file).subarray(0, -1));
  expect((await run(options)).answer).toBe("found alone");
});

test("an empty file at the start does not replace the last good rows", async () => {
  const { path, run } = setUp();
  await run();
  writeFileSync(path, "");
  expect((await run()).answer).toBe("missing undefined");
  rmSync(path);
  expect((await run()).answer).toBe("stale a");
});

test("staleIfError counts from when the snapshot's next load was due", async () => {
  const { path, run } = setUp();
  const options = { reload: { every: "1h" }, staleIfError: "10m" };
  const clock = new ManualClock();
  await run(options, clock);
  rmSync(path);
  await clock.advance("69m");
  expect((await run(options, clock)).answer).toBe("stale a");
  await clock.advance("1m");
  await expect(run(options, clock)).rejects.toThrow("there is no such file");
});

test("a snapshot that cannot be written is a warning, and what a crash left is cleared away", async () => {
  const { snapshots, file, run } = setUp();
  mkdirSync(join(file, "in the way"), { recursive: true });
  writeFileSync(`${file}.old.tmp`, "");
  utimesSync(`${file}.old.tmp`, 0, 0);
  expect(await run()).toEqual({ answer: "found a", warnings: [expect.stringContaining("cannot write its snapshot")] });
  expect(readdirSync(snapshots)).toEqual(["t.snapshot"]);
});

test("credentials, and options that do not shape the rows, are no part of a table's identity", () => {
  const table = { source: { type: "mysql", url: "mysql://db/shop", table: "t" }, key: "id" };
  const source = { table: "t", url: "mysql://me:secret@db/shop", type: "mysql", password: "x", tls: true };
  expect(computeTableIdentity({ reload: { every: 1 }, key: "id", source })).toBe(computeTableIdentity(table));
  expect(computeTableIdentity({ ...table, source: { ...source, table: "u" } })).not.toBe(computeTableIdentity(table));
});

// The files in format-1/ are never written again: every release must read them.
test("snapshots of format 1 open whole", async () => {
  const cwd = folderWith();
  cpSync(join(ROOT, "test/state/format-1"), cwd, { recursive: true });
  const input = '{"ip":"10.1.2.3","shop":" É ","sku":7}\n{"ip":"2001:db8::1"}\n';
  const { code, stdout } = await sidejoin("run", { cwd, input });
  expect([code, stdout]).toEqual([
    0,
    '{"ip":"10.1.2.3","shop":" É ","sku":7,"net":"office","offers":[{"shop":"é","sku":"7","price":2.50,"dt":"1"},{"shop":"É","sku":"7","price":1.10,"dt":"1"}]}\n{"ip":"2001:db8::1","net":"six","offers":[]}\n',
  ]);
});
