import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { findRows, load, tableAt } from "../../support/app.js";
import { folderWith, ndjson } from "../../support/files.js";
import { sendFile, serve } from "../../support/web.js";
import { DELTA_ROWS, deltaFiles } from "./files.js";

const logFile = (version, ending = "json") => `_delta_log/${String(version).padStart(20, "0")}.${ending}`;
const CHECKPOINT = logFile(2, "checkpoint.parquet");
const START = [{ protocol: { minReaderVersion: 1 } }, { metaData: { configuration: {} } }];
const US_FILE = Object.keys(deltaFiles()).find((path) => path.startsWith("region=us"));

/** Returns the table with some files replaced. A file whose content is undefined is removed. */
const tableWith = (changed) =>
  tableAt(
    folderWith(Object.fromEntries(Object.entries({ ...deltaFiles(), ...changed }).filter(([, content]) => content))),
  );
const afterCommit = (...actions) => tableWith({ [logFile(5)]: ndjson(actions) });

test("a Delta table is read from a web server, which lists nothing", async () => {
  const files = deltaFiles();
  const { url } = await serve((request, response) => {
    const content = files[decodeURIComponent(request.url.replace("/t/", ""))];
    if (content) sendFile(request, response, content);
    else response.writeHead(404).end();
  });
  expect(await findRows(tableAt(`${url}/t/`), "a", "b", "c", "d", "e")).toEqual(["null", ...DELTA_ROWS]);
});

test("a reload sees a commit that only removes a file, and not a file that no commit has added", async () => {
  const table = tableWith({ "region=us/part-uncommitted.csv": "id\nz\n" });
  const { app, tableStats } = await load(table);
  expect(tableStats().rows).toBe(4);
  writeFileSync(join(table.source.path, logFile(5)), ndjson([{ remove: { path: US_FILE } }]));
  await app.reload("t");
  expect(tableStats().rows).toBe(3);
});

test("a partition is known to be a table's also through a symbolic link", async () => {
  const table = tableWith({ "region=us/part-uncommitted.csv": "id\nz\n" });
  const link = join(folderWith(), "us");
  symlinkSync(join(table.source.path, "region=us"), link);
  expect((await load(tableAt(link))).tableStats().rows).toBe(1);
});

test("a checkpoint may have parts or sidecars, and one that lacks a part is skipped", async () => {
  const checkpoint = deltaFiles()[CHECKPOINT];
  const parts = { [CHECKPOINT]: undefined, [logFile(4, "checkpoint.0000000001.0000000002.parquet")]: checkpoint };
  for (const part of [1, 2]) parts[logFile(2, `checkpoint.000000000${part}.0000000002.parquet`)] = checkpoint;
  const withSidecar = {
    [CHECKPOINT]: undefined,
    [logFile(2, "checkpoint.80a083e8-7026-4e79-81be-64bd76c43a11.json")]: ndjson([
      ...START,
      { sidecar: { path: "s.parquet" } },
    ]),
    "_delta_log/_sidecars/s.parquet": checkpoint,
  };
  for (const files of [parts, withSidecar])
    expect(await findRows(tableWith(files), "a", "b", "c", "d", "e")).toEqual(["null", ...DELTA_ROWS]);
});

test("a table whose log has no live file is empty", async () => {
  expect(await findRows(tableAt(folderWith({ [logFile(0)]: ndjson(START), "part-0.csv": "id\n1\n" })), 1)).toEqual([
    "null",
  ]);
});

test.each([
  ["deletion vectors", { add: { path: US_FILE, deletionVector: { pathOrInlineDv: "ab" } } }],
  ["column mapping", { metaData: { configuration: { "delta.columnMapping.mode": "name" } } }],
  ["the feature catalogManaged", { protocol: { minReaderVersion: 3, readerFeatures: ["catalogManaged"] } }],
  ["reader version 4", { protocol: { minReaderVersion: 4 } }],
  ["files outside its folder", { add: { path: "s3://other/part-0.parquet" } }],
])("a table with %s is refused by name", async (name, action) => {
  await expect(findRows(afterCommit(action), 1)).rejects.toThrow(`is a Delta table with ${name}`);
});

test("a table that allows deletion vectors, and has none, is read", async () => {
  const table = afterCommit({ protocol: { minReaderVersion: 3, readerFeatures: ["deletionVectors"] } });
  expect(await findRows(table, "b")).toEqual([DELTA_ROWS[0]]);
});

test.each([
  [{ [logFile(3)]: undefined }, "it lacks version 3"],
  [{ [CHECKPOINT]: undefined }, "it lacks version 0"],
  [{ [logFile(4)]: '{"add":{"pa' }, "It is damaged"],
  [{ [US_FILE]: undefined, "region=us/_SUCCESS": "x" }, "the Delta log lists it, but it does not exist"],
])("a table that is incomplete is an error, and never fewer rows: %#", async (files, problem) => {
  await expect(findRows(tableWith(files), 1)).rejects.toThrow(problem);
});
