// One suite for every storage that has folders.

import { randomUUID } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { dirname, join } from "node:path";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { resolveLocation } from "../../src/io/storage/location.js";
import { isMissing, startServer } from "../servers/index.js";
import { findRows, load, makeConfig, tableAt } from "../support/app.js";
import { createBucket } from "../support/bucket.js";
import { sidejoin } from "../support/command.js";
import { fileWith, folderWith, ROOT } from "../support/files.js";
import { DELTA_ROWS, deltaFiles } from "./delta/files.js";

/** For each storage, a function that returns its path prefix, its options, and a function to upload a file. */
const STORAGES = {
  disk() {
    const root = folderWith();
    const put = (name, content) => {
      mkdirSync(dirname(join(root, name)), { recursive: true });
      writeFileSync(join(root, name), content);
    };
    return { root, put };
  },
  async minio() {
    const server = await startServer("minio");
    return { server, root: "s3://files", access: { s3: server.s3 }, put: await createBucket(server, "files") };
  },
  async hdfs() {
    const server = await startServer("hdfs");
    const send = (url, body) =>
      new Promise((resolve, reject) =>
        request(url, { method: "PUT" }, (reply) => resolve(reply.resume()))
          .on("error", reject)
          .end(body),
      );
    const put = async (name, content) => {
      const path = name.split("/").map(encodeURIComponent).join("/");
      const url = `http://127.0.0.1:${server.port}/webhdfs/v1/${path}?op=CREATE&overwrite=true&replication=1&user.name=etl`;
      expect((await send((await send(url)).headers.location, content)).statusCode).toBe(201);
    };
    return { server, root: server.url, access: { username: "etl" }, put };
  },
};

const part = (...ids) => `id\n${ids.join("\n")}\n`;

for (const [kind, open] of Object.entries(STORAGES)) {
  describe.skipIf(kind !== "disk" && isMissing(kind))(kind, () => {
    let storage;
    beforeAll(async () => {
      storage = await open();
    });
    afterAll(() => storage?.server?.stop());

    async function uploadFolder(files) {
      const name = randomUUID();
      const put = (file, content) => storage.put(`${name}/${file}`, content);
      for (const [file, content] of Object.entries(files)) await put(file, content);
      const table = (path, source, options) =>
        tableAt(`${storage.root}/${name}/${path}`, { ...options, source: { ...storage.access, ...source } });
      return { put, table, latest: (path = "") => table(path, { partition: "latest" }) };
    }
    const findLatest = async (files, path) =>
      (await load((await uploadFolder(files)).latest(path))).tableStats().partition;

    test("a file is read whatever its name holds", async () => {
      const name = "é [1] 100%20+#.csv.gz";
      const { table } = await uploadFolder({ [name]: gzipSync(part(1)) });
      expect(await findRows(table(name), 1)).toEqual(['{"id":"1"}']);
    });

    test("a Delta table is the live files of its log, whole, by a partition and through a glob", async () => {
      const { table } = await uploadFolder(deltaFiles());
      const keys = ["old", "a", "b", "c", "d", "e"];
      expect(await findRows(table(""), ...keys)).toEqual(["null", "null", ...DELTA_ROWS]);
      for (const path of ["region=eu", "region=e*/*.parquet"])
        expect(await findRows(table(path), ...keys)).toEqual(keys.map((key) => (key === "b" ? DELTA_ROWS[0] : "null")));
    });

    test.each([
      ["an Iceberg", "t/metadata/v1.metadata.json", ["t", "t/data/", ""]],
      ["a Hudi", "t/.hoodie/hoodie.properties", ["t", "t/*/*.csv"]],
    ])("%s table is refused by name", async (format, marker, paths) => {
      const { table } = await uploadFolder({ [marker]: "{}", "t/data/part-0.csv": part(1) });
      for (const path of paths)
        await expect(findRows(table(path), 1)).rejects.toThrow(`is ${format} table, which sidejoin does not read`);
    });

    test("a folder is its part files, in the order of their numbers, without markers and checksums", async () => {
      const { table } = await uploadFolder({
        "t/part-9.csv": "id,v\n1,old\n2,b",
        "t/part-10.csv": "v;ID\nnew;1",
        "t/part-11.parquet": "",
        "t/part-12.csv._COPYING_": "id,v\n3,",
        "t/_SUCCESS": "",
        "t/.part-9.csv.crc": "crc\0",
        "t2/other.csv": part(3),
      });
      for (const path of ["t", "t/"]) {
        expect(await findRows(table(path), 1, 2, 3)).toEqual(['{"v":"new","id":"1"}', '{"id":"2","v":"b"}', "null"]);
      }
    });

    test("a glob picks files and folders", async () => {
      const { table } = await uploadFolder({
        "a1.csv": part(1),
        "b.txt": part(2),
        "x/y/a3.csv": part(3),
        "_a.csv": part(4),
      });
      const findIds = async (glob) => (await findRows(table(glob), 1, 2, 3, 4)).join().match(/\d/g).join("");
      const globs = ["*.csv", "**/*.csv", "{a?.csv,b.*}", "[x]/*", "**"];
      expect(await Promise.all(globs.map(findIds))).toEqual(["1", "13", "12", "3", "123"]);
    });

    test("folders such as dt=… are columns, which can be keys and have types", async () => {
      const { table } = await uploadFolder({
        "n=07/at=10%3A30/0.csv": "id\n1",
        "n=8/at=__HIVE_DEFAULT_PARTITION__/0.json": '{"id":1}\n{ }\n{"id":2,"at":"own"}',
      });
      expect(
        await findRows(table("", {}, { key: ["n", "id"], types: { n: "integer" } }), [7, 1], [8, 1], [8, 2]),
      ).toEqual(['{"id":"1","n":7,"at":"10:30"}', '{"id":1,"n":8,"at":null}', '{"id":2,"at":"own","n":8}']);
    });

    test("Parquet is read in ranges", async () => {
      const file = readFileSync(join(ROOT, "test/formats/parquet/gzip.parquet"));
      const { table } = await uploadFolder({ "t.parquet": file });
      expect(await findRows(table("t.parquet", {}, { columns: ["price"] }), 3)).toEqual(['{"id":3,"price":0.00}']);
    });

    test.each([
      [
        "dt=2020-10-10",
        ["dt=2020-10-9/0", "dt=2020-10-10/0", "tmp/0", "_dt=2021/0", "dt=__HIVE_DEFAULT_PARTITION__/0"],
      ],
      ["dt=1", ["dt=1/0", "dt=1/_SUCCESS", "dt=2/0", "dt=3/0", "dt=4/0", "dt=5/0"]],
      ["dt=1", ["dt=1/0", "dt=2/0", "dt=2/_temporary/0", "dt=3/.hidden"]],
      ["dt=2/hour=9", ["dt=1/hour=23/0", "dt=2/hour=9/0", "dt=2/hour=9/_SUCCESS", "dt=2/hour=10/0"]],
      ["dt=1", ["dt=1/c=de/0", "dt=1/c=de/_SUCCESS", "dt=2/c=de/0", "dt=2/c=de/_SUCCESS", "dt=2/c=fr/0"]],
      ["dt=2", ["dt=1/bucket=0/0", "dt=2/bucket=0/0", "dt=2/bucket=1/0"]],
      ["dt=1", ["dt=1/_SUCCESS", "dt=1/hour=1/0", "dt=1/hour=2/0"]],
      ["dt=1", ["dt=1/signup_year=2019/0", "dt=1/signup_year=2020/0"]],
      ["dt=1", ["dt=1/c=de/0", "dt=2/c=de/0", "dt=2/c=fr/_temporary/0"]],
      ["c=de/dt=2, c=fr/dt=1", ["c=de/dt=1/0", "c=de/dt=2/0", "c=fr/dt=1/0"]],
      ["2020/10", ["2020/9/0", "2020/10/0"]],
      ["export-10.csv", ["export-9.csv", "export-10.csv", "export-11.csv.part", "notes.csv"]],
    ])("the latest partition is %s (%#)", async (partition, names) => {
      expect(await findLatest(Object.fromEntries(names.map((name) => [name, part(1)])))).toBe(partition);
    });

    test("the latest match of a glob is a partition too", async () => {
      expect(await findLatest({ "a-1.csv": part(1), "a-2.csv": part(1), "b-3.csv": part(1) }, "a-*")).toBe("a-2.csv");
    });

    test("a glob of part files reads all that match in the latest partition, and warns of several unfinished ones", async () => {
      const first = { "dt=1/a.csv": part(1), "dt=1/b.csv": part(2), "dt=1/c.txt": part(3), "dt=1/_SUCCESS": "" };
      const { latest } = await uploadFolder({ ...first, "dt=2/a.csv": part(1), "dt=3/a.csv": part(1) });
      const { tableStats, warnings } = await load(latest("dt=*/*.csv"));
      expect(tableStats()).toMatchObject({ rows: 2, partition: "dt=1" });
      expect(warnings).toEqual([
        expect.stringContaining("reading dt=1, since 2 later partitions, up to dt=3, have no _SUCCESS"),
      ]);
    });

    test("a reload reads nothing unless a part has changed or a partition is finished", async () => {
      const { put, latest } = await uploadFolder({ "dt=1/0.csv": part(1), "dt=1/_SUCCESS": "" });
      const { app, pipeline, tableStats } = await load(latest());
      const after = async (...file) => {
        if (file.length > 0) await put(...file);
        await app.reload("t");
        const { reloads, rows, partition } = tableStats();
        return [reloads, rows, partition];
      };
      expect(await after()).toEqual([0, 1, "dt=1"]);
      expect(await after("dt=1/0.csv", part(1, 2))).toEqual([1, 2, "dt=1"]);
      expect(await after("dt=2/0.csv", part(1, 2, 3))).toEqual([1, 2, "dt=1"]);
      expect(await after("dt=2/_SUCCESS", "")).toEqual([2, 3, "dt=2"]);
      expect(await pipeline.enrich({ k: 3 })).toEqual({ k: 3, t: { id: "3", dt: "2" } });
    });

    test.each([
      ["none.csv", {}, "none.csv: there is no such file or folder. Check the path."],
      ["*.json", {}, "*.json: nothing matches it."],
      ["marked", {}, "marked: it holds no file."],
      ["busy", {}, "busy: it is still being written, as it has _temporary and no _SUCCESS."],
      ["busy/part-*", {}, ": it is still being written"],
      ["busy", { partition: "latest" }, "busy: it is still being written"],
      ["marked", { partition: "latest" }, "marked: it holds no finished partition"],
    ])("%s is a failure, and never an empty table (%#)", async (path, source, problem) => {
      const { table } = await uploadFolder({ "marked/_SUCCESS": "", "busy/part-0": part(1), "busy/_temporary/0": "x" });
      await expect(load(table(path, source))).rejects.toThrow(problem);
    });

    test("events come from a folder too, and a reject names its file", async () => {
      const { table } = await uploadFolder({ "h=1/0.ndjson": '{"a":1}\n', "h=2/0.ndjson": "\n{oops\n" });
      const config = fileWith("c.json", JSON.stringify(makeConfig({ input: table("").source })));
      const { code, stdout, stderr } = await sidejoin(["run", "-q", "-c", config]);
      expect([code, stdout]).toEqual([3, '{"a":1,"h":"1"}\n']);
      expect(JSON.parse(stderr)).toMatchObject({
        _error: { file: table("h=2/0.ndjson").source.path, line: 2 },
        _input: "{oops",
      });
    });

    test.runIf(kind !== "disk")("a file that is replaced after it was listed is not read as the old one", async () => {
      const { put, table } = await uploadFolder({ "t.csv": part(1) });
      const { storage: remote, path } = resolveLocation(table("t.csv").source, (given) => given);
      const { signal } = new AbortController();
      const listed = await remote.stat(path, signal);
      await put("t.csv", part(123, 456));
      await expect(buffer(remote.read(listed, signal)).finally(remote.close)).rejects.toThrow(
        "it changed while it was being read",
      );
    });

    test.runIf(kind === "minio")("a listing of more than a page is whole", async () => {
      const { put, table } = await uploadFolder({});
      for (let i = 0; i < 1001; i += 20) await Promise.all(Array.from({ length: 20 }, (_, j) => put(`_${i + j}`, "")));
      await put("last.csv", part(1));
      expect(await findRows(table(""), 1)).toEqual(['{"id":"1"}']);
    });

    test.runIf(kind === "minio")("a wrong bucket or secret is reported, without the secret", async () => {
      const { s3 } = storage.access;
      await expect(load(tableAt("s3://none/a.csv", { source: { s3 } }))).rejects.toThrow("HTTP 404 NoSuchBucket");
      const source = { s3: { ...s3, secretAccessKey: "hunter2" } };
      const { message } = await load(tableAt("s3://files/a.csv", { source })).catch((error) => error);
      expect(message).toMatch(
        /^Table "t": Cannot read s3:\/\/files\/a.csv: HTTP 403 SignatureDoesNotMatch(?!.*hunter2)/,
      );
    });

    test.runIf(kind !== "disk")(
      "while the server hangs or is dead the old rows are stale, and then work resumes",
      async () => {
        const { table, put } = await uploadFolder({ "t.csv": part(1) });
        const { app, tableStats } = await load(table("t.csv", {}, { requests: { timeout: "5s" } }));
        await storage.server.freeze();
        await expect(app.reload("t")).rejects.toThrow("no answer within 5s");
        await storage.server.kill();
        await expect(app.reload("t")).rejects.toThrow("ECONNREFUSED");
        expect(tableStats()).toMatchObject({ rows: 1, stale: true });
        await storage.server.restart();
        await put("t.csv", part(1, 2));
        await expect.poll(() => app.reload("t").then(tableStats)).toMatchObject({ rows: 2, stale: false });
      },
    );
  });
}
