import { expect, test } from "vitest";
import { enrich, rowsOf, start } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { serve } from "../support/web.js";
import { check, describeStore, importText } from "./contract.js";

async function send({ url }, method, path, body) {
  const reply = await fetch(url + path, { method, body, headers: { "content-type": "application/json" } });
  expect(await reply.text()).not.toContain('"error"');
}

const store = {
  server: "opensearch",
  hasMany: true,
  // One table by _id, and the others by fields, whose mapping the server works out.
  sourceOf: ({ url }, index) => ({
    type: "elasticsearch",
    url,
    index,
    keyTemplate: index === "things" ? "{id}" : undefined,
  }),
};

describeStore("OpenSearch", store, (serverOf) => {
  const table = (index, options) => ({
    source: { type: "elasticsearch", url: serverOf().url, index },
    key: "id",
    ...options,
  });
  const specOf = (t) => ({ tables: { t }, steps: [{ lookup: "t", by: "k" }] });

  test("_id may be the key, to read and to write", async () => {
    await send(serverOf(), "PUT", "/own/_doc/a%2Fb?refresh", '{ "n": 9007199254740993,\n "f": 1.10 }');
    expect(await importText(table("own", { key: "_id" }), "rows.ndjson", '{"_id":"c","n":2}')).toMatchObject({
      code: 0,
    });
    for (const mode of ["lookup", "preload"]) {
      expect(await rowsOf(table("own", { key: "_id", mode }), "a/b", "c", "")).toEqual([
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
    expect([code, stderr]).toEqual([1, expect.stringContaining("rows.csv:2: failed to parse field [n]")]);
  });

  test("check names a missing index or field, and one that is only text", async () => {
    await send(serverOf(), "PUT", "/prose", '{"mappings":{"properties":{"id":{"type":"text"}}}}');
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
    await send(serverOf(), "PUT", "/v1", '{"mappings":{"properties":{"id":{"type":"keyword"}}}}');
    for (const path of ["v1/_doc/1", "v2/_doc/1"]) await send(serverOf(), "PUT", `/${path}?refresh`, '{"id":"AB-1"}');
    await send(serverOf(), "PUT", "/v1/_doc/2?refresh", '{"id":"hidden"}');
    await send(serverOf(), "PUT", "/v1/_alias/live", '{"filter":{"term":{"id":"AB-1"}}}');
    expect(await rowsOf(table("live", { key: "_id" }), 1, 2)).toEqual(['{"_id":"1","id":"AB-1"}', "null"]);

    const clock = new ManualClock();
    const { pipeline } = await start({ ...specOf(table("live")), clock });
    const actions = [{ remove: { index: "v1", alias: "live" } }, { add: { index: "v2", alias: "live" } }];
    await send(serverOf(), "POST", "/_aliases", JSON.stringify({ actions }));
    await clock.advance("5s");
    expect((await pipeline.enrich({ k: "AB-1" })).t).toEqual({ id: "AB-1" });
  });

  test("an index that is deleted is a failure, never a miss", async () => {
    const { pipeline } = await start(specOf(table("own", { key: "_id" })));
    await send(serverOf(), "DELETE", "/own");
    await expect(pipeline.enrich({ k: 1 })).rejects.toThrow("no such index [own]");
  });
});

test.each([
  [{ _shards: { total: 2, successful: 1, failed: 0 } }, "did not reach every shard"],
  [{ _clusters: { total: 2, successful: 1, skipped: 1 } }, "did not reach every shard"],
  [{ hits: { total: { value: 1 }, hits: [] } }, "ended before its last document"],
])("a search that succeeds only in part is a failure: %j", async (part, problem) => {
  const whole = { timed_out: false, _shards: { total: 2, successful: 2, failed: 0 }, hits: { hits: [] } };
  const { url } = await serve((_, response) =>
    response.setHeader("content-type", "application/json").end(JSON.stringify({ ...whole, ...part })),
  );
  await expect(
    rowsOf({ source: { type: "elasticsearch", url, index: "i" }, key: "_id", mode: "preload" }, 1),
  ).rejects.toThrow(problem);
});
