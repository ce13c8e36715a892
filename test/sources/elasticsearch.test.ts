import { expect, test } from "vitest";
import { enrich, findRows } from "../support/app.js";
import { serve } from "../support/web.js";
import { importText } from "./contract.js";
import { describeSearch, send } from "./search.js";

describeSearch("Elasticsearch", "elasticsearch", (getServer, table) => {
  test("a user who may only write can import and delete", async () => {
    await send(getServer(), "PUT", "/written");
    const t = table("written", { types: { n: "number" } }, "writer");
    expect(await importText(t, "rows.csv", "id,n,_op\na,1,\nb,2,\nb,,delete\n")).toMatchObject({ code: 0 });
    await expect
      .poll(() => findRows(table("written"), "a", "b"), { interval: 200 })
      .toEqual(['{"id":"a","n":1}', "null"]);
  });

  test("a user who may only read can use a key of fields, and a key too long for the index is still refused", async () => {
    const spec = { tables: { t: table("things", { columns: [] }, "reader") }, steps: [{ lookup: "t", by: "k" }] };
    const { lines, errors } = await enrich(spec, '{"k":"a"}', `{"k":"${"x".repeat(257)}"}`);
    expect(lines).toEqual(['{"k":"a","t":{"id":"a"}}']);
    expect(errors).toEqual([expect.stringContaining("ignore_above")]);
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
    findRows({ source: { type: "elasticsearch", url, index: "i" }, key: "_id", mode: "preload" }, 1),
  ).rejects.toThrow(problem);
});

test("a reply that announces more than the limit fails its request, and not the process", async () => {
  const { url } = await serve((_, response) => {
    response.writeHead(200, { "content-length": 2 ** 28 + 1 }).end(Buffer.alloc(2 ** 28 + 1, " "));
  });
  await expect(
    findRows({ source: { type: "elasticsearch", url, index: "i" }, key: "_id", mode: "preload" }, 1),
  ).rejects.toThrow("its reply is larger than 256MB");
});
