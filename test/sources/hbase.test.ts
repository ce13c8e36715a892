import { request as send } from "node:http";
import { expect, test } from "vitest";
import { enrich, findRows, load } from "../support/app.js";
import { serve } from "../support/web.js";
import { check, describeStore, importText } from "./contract.js";

async function put({ url }, path, value) {
  const reply = await fetch(url + path, {
    method: "PUT",
    body: JSON.stringify(value),
    headers: { "content-type": "application/json" },
  });
  expect(reply.ok).toBe(true);
}

const store = {
  server: "hbase",
  sourceOf: ({ url }, table, key) => ({
    type: "hbase",
    url,
    table,
    family: "d",
    keyTemplate: key.length > 1 ? "p|{sku}|{shop}" : undefined,
  }),
  async create(server) {
    for (const name of ["things", "pairs", "own"])
      await put(server, `/${name}/schema`, { name, ColumnSchema: [{ name: "d" }, { name: "e" }] });
  },
};

describeStore("HBase", store, (getServer) => {
  const table = (name, options) => ({
    source: { type: "hbase", url: getServer().url, table: name },
    key: "id",
    ...options,
  });
  const base64 = (data, encoding) => Buffer.from(data, encoding).toString("base64");
  const putRow = (key, cells) =>
    put(getServer(), "/own/row", {
      Row: [
        { key: base64(key), Cell: cells.map(([column, hex]) => ({ column: base64(column), $: base64(hex, "hex") })) },
      ],
    });
  const types = { "d:i": "int32", "d:l": "int64", "e:f": "double" };

  test("columns are family:qualifier, and Java's binary numbers are read and written", async () => {
    await putRow("java", [
      ["d:i", "fffffffe"],
      ["d:l", "0020000000000001"],
      ["e:f", "3ff199999999999a"],
      ["e:s", "c3a9"],
    ]);
    const rest = '"d:i":-2,"d:l":9007199254740993,"e:f":1.1,"e:s":"é"}';
    expect(await importText(table("own", { types }), "rows.ndjson", `{"id":"ours",${rest}`)).toMatchObject({ code: 0 });
    expect(await findRows(table("own", { types }), "java", "ours", "")).toEqual([
      `{"id":"java",${rest}`,
      `{"id":"ours",${rest}`,
      "null",
    ]);
  });

  test("bytes that do not fit their type reject their own event", async () => {
    for (const [types, problem] of [
      [{}, '"d:i" is not UTF-8'],
      [{ "d:i": "int64" }, '"d:i" has 4 bytes, and int64 has 8'],
    ]) {
      const spec = { tables: { t: table("own", { types }) }, steps: [{ lookup: "t", by: "k" }] };
      const { lines, errors } = await enrich(spec, '{"k":"java"}', '{"k":"none"}');
      expect([lines, errors]).toEqual([['{"k":"none","t":null}'], [expect.stringContaining(problem)]]);
    }
  });

  test("a row that spans the pages of a scan comes whole", async () => {
    await putRow(
      "wide",
      Array.from({ length: 25_000 }, (_, i) => [`d:c${i}`, "78"]),
    );
    const [row] = await findRows(table("own", { types, mode: "preload" }), "wide");
    expect(Object.keys(JSON.parse(row))).toHaveLength(25_001);
  });

  test.each([
    ["own", {}, "id"],
    ["pairs", { keyTemplate: "p|{sku}|{shop}" }, ["shop", "sku"]],
  ])("a scan of %s that ends early, as after an error in a region, is a failure", async (name, source, key) => {
    const { url } = await serve((request, response) => {
      const { method, headers, url: path } = request;
      if (method === "GET" && path.includes("/scanner/")) response.writeHead(204).end();
      else
        request.pipe(
          send(getServer().url + path, { method, headers }, (reply) =>
            reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
          ),
        );
    });
    await expect(
      load({ source: { type: "hbase", url, table: name, ...source }, key, mode: "preload" }),
    ).rejects.toThrow("its scan ended before the last row");
  });

  test("of a cell with several versions, the newest serves in every mode", async () => {
    await put(getServer(), "/versions/schema", { name: "versions", ColumnSchema: [{ name: "d", VERSIONS: "3" }] });
    const keys = ["a", "a*"];
    for (const [timestamp, value] of ["first", "second", "third"].entries()) {
      const Cell = [{ column: base64("d:v"), timestamp: timestamp + 1, $: base64(value) }];
      await put(getServer(), "/versions/row", { Row: keys.map((key) => ({ key: base64(key), Cell })) });
    }
    for (const mode of ["lookup", "preload"])
      expect(await findRows(table("versions", { mode }), ...keys)).toEqual(
        keys.map((id) => `{"id":"${id}","d:v":"third"}`),
      );
  });

  test("an empty table is preloaded", async () => {
    await put(getServer(), "/empty/schema", { name: "empty", ColumnSchema: [{ name: "d" }] });
    expect(await findRows(table("empty", { mode: "preload" }), 1)).toEqual(["null"]);
  });

  test("check names a missing table or family", async () => {
    expect(await check(table("nope"))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('there is no table "nope"'),
    });
    expect(await check(table("own", { columns: ["x:a", "b"] }))).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/There is no family "x".*\n.*"b" has no family/),
    });
  });
});
