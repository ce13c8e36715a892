import { Redis } from "ioredis";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { isMissing, startServer } from "../servers/index.js";
import { freePort } from "../servers/process.js";
import { enrich, findRows, makeConfig, start } from "../support/app.js";
import { sidejoin } from "../support/command.js";
import { fileWith } from "../support/files.js";
import { check, importText } from "./contract.js";

const tableAt = (url, source, options) => ({
  source: { type: "redis", url, keyTemplate: "json:{id}", ...source },
  key: "id",
  ...options,
});
const specOf = (table) => ({ tables: { t: table }, steps: [{ lookup: "t", by: "k" }] });

test("with Redis down, a run is exit 1 and names the table and the host", async () => {
  const port = await freePort();
  const config = fileWith("c.json", JSON.stringify(makeConfig(specOf(tableAt(`redis://:hunter2@127.0.0.1:${port}`)))));
  const { code, stdout, stderr } = await sidejoin(["run", "-c", config], { input: '{"k":1}\n' });
  expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
  expect(stderr).toContain(`error: Table "t": Redis at 127.0.0.1:${port} failed: connect ECONNREFUSED`);
  expect(stderr).not.toContain("hunter2");
});

test("with Redis down, onError: pass goes on, and says so", async () => {
  const steps = [{ lookup: "t", by: "k", onError: "pass", status: "s" }];
  const config = fileWith(
    "c.json",
    JSON.stringify(makeConfig({ tables: { t: tableAt(`redis://127.0.0.1:${await freePort()}`) }, steps })),
  );
  expect(await sidejoin(["run", "-q", "-c", config], { input: '{"k":1}\n' })).toEqual({
    code: 0,
    stdout: '{"k":1,"t":null,"s":"failed"}\n',
    stderr: expect.stringMatching(/Starting without it\.\n.*met an outage: 1 failed\. .*ECONNREFUSED/),
  });
});

describe.skipIf(isMissing("redis"))("a real Redis", () => {
  let server;
  const table = (source, options) => tableAt(server.url, source, options);

  beforeAll(async () => {
    server = await startServer("redis");
    const client = new Redis(server.url);
    await client.mset({
      "json:1": '{ "id": 1,\n "big": 9007199254740993, "price": 1.10 }',
      "json:耳 *": '{"name":"no key inside"}',
      "json:broken": "{oops",
      "json:list": '[{"n":2},{"n":1}]',
      "string:1": 'say "hi"',
      "pair:a:b": "{}",
    });
    await client.hset("hash:1", "name", "Café", "7", "12", "__proto__", "x");
    await client.hset("json:hash", "a", "b");
    client.disconnect();
  });
  afterAll(() => server?.stop());

  test("JSON rows are exact, and get their key if they lack it", async () => {
    expect(await findRows(table(), 1, "耳 *", 2)).toEqual([
      '{"id":1,"big":9007199254740993,"price":1.10}',
      '{"id":"耳 *","name":"no key inside"}',
      "null",
    ]);
  });

  test("a hash keeps its fields' order, and takes types", async () => {
    const hashes = table({ keyTemplate: "hash:{id}", format: "hash" }, { types: { id: "integer", 7: "integer" } });
    expect(await findRows(hashes, 1, 2)).toEqual(['{"id":1,"name":"Café","7":12,"__proto__":"x"}', "null"]);
  });

  test("a string is the column value", async () => {
    expect(await findRows(table({ keyTemplate: "string:{id}", format: "string" }), 1)).toEqual([
      '{"id":"1","value":"say \\"hi\\""}',
    ]);
  });

  test("with many, a value is an array of rows", async () => {
    expect(await findRows(table({}, { many: true, orderBy: "n" }), "list", 2)).toEqual([
      '[{"id":"list","n":1},{"id":"list","n":2}]',
      "[]",
    ]);
  });

  test("a broken value, or a key of another type, rejects its own event", async () => {
    const { lines, errors } = await enrich(specOf(table()), '{"k":"broken"}', '{"k":"hash"}', '{"k":2}');
    expect(lines).toEqual(['{"k":2,"t":null}']);
    expect(errors).toEqual([
      expect.stringContaining('lookup-failed: Table "t": the Redis key "json:broken": Not valid JSON'),
      expect.stringContaining('the Redis key "json:hash": It is not a string. Check keyTemplate, or try format: hash.'),
    ]);
    const hashes = await enrich(specOf(table({ format: "hash" })), '{"k":1}', '{"k":"hash"}');
    expect([hashes.lines.length, ...hashes.errors]).toEqual([1, expect.stringContaining("It is not a hash.")]);
  });

  test.each(["id,value\nhash,1", "id,_op\nhash,delete"])(
    "%j is refused where the key is of another type",
    async (csv) => {
      expect(await importText(table(), "rows.csv", csv)).toMatchObject({
        code: 1,
        stderr: expect.stringContaining("rows.csv:2: Its Redis key holds a value of another type. It is not a string."),
      });
      expect(await findRows(table({ format: "hash" }), "hash")).toEqual(['{"id":"hash","a":"b"}']);
    },
  );

  test("a table that lists _op among its columns stores a delete as a row", async () => {
    const t = table({ keyTemplate: "log:{id}" }, { columns: ["id", "_op"] });
    expect(await importText(t, "rows.csv", "id,_op\na,delete")).toMatchObject({ code: 0 });
    expect(await findRows(t, "a")).toEqual(['{"id":"a","_op":"delete"}']);
  });

  test("a user who may only SET can write, and one who may only GET and MGET can read", async () => {
    const client = new Redis(server.url);
    await client.acl("SETUSER", "writer", "on", ">w", "~*", "+set");
    await client.acl("SETUSER", "reader", "on", ">r", "~*", "+get", "+mget");
    client.disconnect();
    const as = (username) => table({ keyTemplate: "acl:{id}", username, password: username[0] });
    expect(await importText(as("writer"), "rows.csv", "id\na")).toMatchObject({ code: 0 });
    expect(await findRows(as("reader"), "a", "b")).toEqual(['{"id":"a"}', "null"]);
  });

  test("a key that could name another key's row is refused", async () => {
    const tables = { t: table({ keyTemplate: "pair:{a}:{b}" }, { key: ["a", "b"] }) };
    const spec = { tables, steps: [{ lookup: "t", by: ["a", "b"] }] };
    const { lines, errors } = await enrich(spec, '{"a":"a","b":"b"}', '{"a":"a:b","b":"c"}');
    expect(lines).toEqual(['{"a":"a","b":"b","t":{"a":"a","b":"b"}}']);
    expect(errors).toEqual([expect.stringContaining('invalid-key: The key ["a:b", "c"] holds a separator')]);
  });

  test("a database that does not exist is a failure, and not database 0", async () => {
    await expect(start(specOf(tableAt(`${server.url}/99`)))).rejects.toThrow("DB index is out of range");
  });

  test("check names a key of the wrong type", async () => {
    expect(await check(table({ keyTemplate: "hash:{id}" }))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(
        'the Redis key "hash:1": It is not a string. Check keyTemplate, or try format: hash.',
      ),
    });
  });
});
