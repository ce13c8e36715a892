// What Elasticsearch and OpenSearch must both do, beyond the contract of all stores.
import { request as forward } from "node:http";
import { expect, test } from "vitest";
import { enrich, findRows, start } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { serve } from "../support/web.js";
import { check, describeStore, importText, PASSWORD } from "./contract.js";

export async function send({ url, headers }, method, path, body) {
  const reply = await fetch(url + path, { method, body, headers: { ...headers, "content-type": "application/json" } });
  const text = await reply.text();
  expect(text).not.toContain('"error"');
  return text;
}

const store = {
  hasMany: true,
  // One table is keyed by _id, and the others by fields that the server maps dynamically.
  sourceOf: ({ url }, index) => ({
    type: "elasticsearch",
    url,
    username: "test",
    index,
    keyTemplate: index === "things" ? "{id}" : undefined,
  }),
};

/** `more` adds tests, and gets functions that return the running server and the table for an index. */
export function describeSearch(title, server, more = () => {}) {
  describeStore(title, { ...store, server }, (getServer) => describeIndices(getServer, more));
}

function describeIndices(getServer, more) {
  const table = (index, options, username = "test") => ({
    source: { type: "elasticsearch", url: getServer().url, index, username, password: PASSWORD },
    key: "id",
    ...options,
  });
  const specOf = (t) => ({ tables: { t }, steps: [{ lookup: "t", by: "k" }] });

  test("reload.since reads the documents from the cursor less the overlap, whatever a future one says", async () => {
    const put = (id, at) => send(getServer(), "PUT", `/changing/_doc/${id}?refresh`, JSON.stringify({ id, at }));
    await put(1, "2020-01-01T00:01:00Z");
    await put(2, "2999-01-01T00:00:00Z");
    const t = table("changing", { mode: "preload", reload: { every: "50ms", since: "at" } });
    const { pipeline, tableStats } = await start(specOf(t));
    await put(3, "2019-12-31T23:59:00Z");
    await put(4, "2020-01-01T00:00:00Z");
    await expect.poll(() => tableStats().reloads).toBe(1);
    expect((await pipeline.enrichAll([1, 2, 3, 4].map((k) => ({ k })))).map(({ t }) => t?.id)).toEqual([
      1,
      2,
      undefined,
      4,
    ]);
  });

  test("_id may be the key, to read and to write", async () => {
    await send(getServer(), "PUT", "/own/_doc/a%2Fb?refresh", '{ "n": 9007199254740993,\n "f": 1.10 }');
    expect(await importText(table("own", { key: "_id" }), "rows.ndjson", '{"_id":"c","n":2}')).toMatchObject({
      code: 0,
    });
    for (const mode of ["lookup", "preload"]) {
      expect(await findRows(table("own", { key: "_id", mode }), "a/b", "c", "")).toEqual([
        '{"_id":"a/b","n":9007199254740993,"f":1.10}',
        '{"_id":"c","n":2}',
        "null",
      ]);
    }
  });

  test("a field is matched whole, and a key too long for its index is refused and not missed", async () => {
    const keys = ["a*", "a'b\"c", "😀", "A", "x".repeat(257)];
    const { lines, errors } = await enrich(
      specOf(table("things", { columns: [] })),
      ...keys.map((k) => JSON.stringify({ k })),
    );
    expect(lines.map((line) => JSON.parse(line).t?.id)).toEqual([...keys.slice(0, 3), undefined]);
    expect(errors).toEqual([expect.stringContaining("is longer than its field's ignore_above")]);
  });

  test("a document that the mapping refuses is a bad row", async () => {
    const { code, stderr } = await importText(table("own", { key: "_id" }), "rows.csv", "_id,n\nd,many\n");
    expect([code, stderr]).toEqual([1, expect.stringMatching(/rows\.csv:2: .*failed to parse field \[n\]/)]);
  });

  test("check names a missing index or field, and one that is only text", async () => {
    await send(getServer(), "PUT", "/prose", '{"mappings":{"properties":{"id":{"type":"text"}}}}');
    for (const [t, problem] of [
      [table("nope"), "no such index [nope]"],
      [table("nope", { key: "_id" }), "no such index [nope]"],
      [table("things", { key: "idd" }), 'The index has no field "idd".'],
      [table("prose"), 'The field "id" is text'],
    ]) {
      expect(await check(t)).toMatchObject({ code: 1, stderr: expect.stringContaining(problem) });
    }
  });

  test("an alias's filter holds for ids too, and an alias may move to an index with another mapping", async () => {
    await send(getServer(), "PUT", "/v1", '{"mappings":{"properties":{"id":{"type":"keyword"}}}}');
    for (const path of ["v1/_doc/1", "v2/_doc/1"]) await send(getServer(), "PUT", `/${path}?refresh`, '{"id":"AB-1"}');
    await send(getServer(), "PUT", "/v1/_doc/2?refresh", '{"id":"hidden"}');
    await send(getServer(), "PUT", "/v1/_alias/live", '{"filter":{"term":{"id":"AB-1"}}}');
    expect(await findRows(table("live", { key: "_id" }), 1, 2)).toEqual(['{"_id":"1","id":"AB-1"}', "null"]);

    const clock = new ManualClock();
    const { pipeline } = await start({ ...specOf(table("live")), clock });
    const actions = [{ remove: { index: "v1", alias: "live" } }, { add: { index: "v2", alias: "live" } }];
    await send(getServer(), "POST", "/_aliases", JSON.stringify({ actions }));
    await clock.advance("5s");
    expect((await pipeline.enrich({ k: "AB-1" })).t).toEqual({ id: "AB-1" });
  });

  test("a delete through an alias spares what its filter hides", async () => {
    for (const id of [1, 2]) await send(getServer(), "PUT", `/tenants/_doc/${id}?refresh`, `{"tenant":${id}}`);
    await send(getServer(), "PUT", "/tenants/_alias/first", '{"filter":{"term":{"tenant":1}}}');
    const deletes = "_id,_op\n1,delete\n2,delete\n";
    expect(await importText(table("first", { key: "_id" }), "rows.csv", deletes)).toMatchObject({ code: 0 });
    expect(await findRows(table("tenants", { key: "_id" }), 1, 2)).toEqual(["null", '{"_id":"2","tenant":2}']);
  });

  test("with many, a delete's values match however they are spelled", async () => {
    const t = table("spellings", { many: true });
    await importText(t, "rows.ndjson", '{"id":1,"p":1.50,"o":{"a":"é","b":[1]}}\n{"id":1,"p":2.5}\n');
    await importText(t, "rows.ndjson", '{"id":1,"p":"1.5","o":{"b":[1.0],"a":"\\u00e9"},"_op":"delete"}\n');
    expect(await findRows(t, 1)).toEqual(['[{"id":1,"p":2.5}]']);
  });

  test("an alias of indices with different mappings finds, and deletes, the rows of each", async () => {
    const docs = { long: 1, keyword: "A-2", dynamic: "B-3" };
    for (const [type, id] of Object.entries(docs)) {
      const mappings = type === "dynamic" ? {} : { properties: { id: { type } } };
      await send(
        getServer(),
        "PUT",
        `/all-${type}`,
        JSON.stringify({ mappings, aliases: { all: { is_write_index: type === "long" } } }),
      );
      await send(getServer(), "PUT", `/all-${type}/_doc/${type}?refresh`, JSON.stringify({ id }));
    }
    await send(getServer(), "PUT", "/all-empty", '{"aliases":{"all":{}}}');
    const rows = Object.values(docs).map((id) => JSON.stringify({ id }));
    expect(await findRows(table("all"), ...Object.values(docs), "b")).toEqual([...rows, "null"]);
    const byId = table("all", { key: "_id", columns: [] });
    expect(await findRows(byId, "long", "dynamic", "none")).toEqual(['{"_id":"long"}', '{"_id":"dynamic"}', "null"]);
    expect(await importText(byId, "rows.csv", "_id,_op\nkeyword,delete\n")).toMatchObject({ code: 0 });
    expect(await importText(table("all"), "rows.csv", "id,_op\nB-3,delete\n")).toMatchObject({ code: 0 });
    expect(await findRows(table("all"), ...Object.values(docs))).toEqual([rows[0], "null", "null"]);
  });

  test("an index that is closed, or an alias that cannot be written to, is an outage and rejects nothing", async () => {
    for (const index of ["shut", "open"]) await send(getServer(), "PUT", `/${index}`, '{"aliases":{"both":{}}}');
    const write = (index) => importText(table(index, { onBadRow: "skip" }), "rows.csv", "id\n1\n");
    expect(await write("both")).toMatchObject({ code: 1, stderr: expect.stringContaining("no write index") });
    await send(getServer(), "POST", "/shut/_close");
    expect(await write("shut")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("failed: index_closed_exception"),
    });
    for (const key of ["id", "_id"]) await expect(findRows(table("shut", { key }), 1)).rejects.toThrow("closed");
  });

  test("a number column is mapped for decimals, and a decimal key is found even in a field for whole numbers", async () => {
    await send(getServer(), "PUT", "/whole", '{"mappings":{"properties":{"id":{"type":"long"}}}}');
    for (const index of ["prices", "whole"]) {
      const t = table(index, { types: { id: "number" } });
      expect(await importText(t, "rows.csv", "id\n5\n5.99\n")).toMatchObject({ code: 0 });
      expect(await findRows(t, 5.99)).toEqual(['{"id":5.99}']);
    }
    expect(await send(getServer(), "GET", "/prices/_mapping")).toContain('"id":{"type":"double"}');
  });

  test("Serverless, which has no _mapping/field, finds a key of fields", async () => {
    const { url } = await serve((request, response) => {
      if (request.url.includes("_mapping/field")) return response.writeHead(410).end();
      const { method, headers } = request;
      const onReply = (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers));
      request.pipe(forward(getServer().url + request.url, { method, headers }, onReply));
    });
    const t = table("things", { columns: [] });
    expect(await findRows({ ...t, source: { ...t.source, url } }, "a")).toEqual(['{"id":"a"}']);
  });

  more(getServer, table);

  test("an index that is deleted is a failure, never a miss", async () => {
    const { pipeline } = await start(specOf(table("own", { key: "_id" })));
    await send(getServer(), "DELETE", "/own");
    await expect(pipeline.enrich({ k: 1 })).rejects.toThrow("no such index [own]");
  });
}
