import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { sidejoin } from "../support/command.js";
import { folderWith } from "../support/files.js";

const CONFIG = `
state: { path: state }
tables:
  hot:
    source: { type: redis, url: "\${UNSET_REDIS}", keyTemplate: "p:{id}" }
    key: id
    cache: { persist: true }
    onMiss: { table: products, writeBack: true, expireAfterWrite: 1h }
  products:
    source: { type: mysql, url: "\${UNSET_MYSQL}", table: products, zone: Asia/Tokyo }
    key: id
    requests: { timeout: 1s }
    types: { price: number, at: timestamp }
  users: { source: { type: kafka, brokers: "\${UNSET_KAFKA}", topic: users }, key: id }
pipelines:
  p: { steps: [{ lookup: hot, by: k, into: row }, { lookup: users, by: k }] }`;

const FILES = {
  "conf/c.yaml": CONFIG,
  "hot.csv": "id,price\n1,9\n",
  "products.csv": "id,price,at\n2,1.50,2026-01-01 09:00:00\n",
  "users.ndjson": '{"id":1}\n{"id":2}\n{"id":1,"_op":"delete"}\n',
};

test("--source runs a pipeline without its stores, their variables or its state", async () => {
  const cwd = folderWith(FILES);
  const command =
    "run -q -c conf/c.yaml --source hot=hot.csv --source products=products.csv --source users=users.ndjson";
  expect(await sidejoin(command, { cwd, input: '{"k":1}\n{"k":2}\n' })).toEqual({
    code: 0,
    stdout:
      '{"k":1,"row":{"id":"1","price":"9"},"users":null}\n' +
      '{"k":2,"row":{"id":"2","price":1.50,"at":"2026-01-01T00:00:00Z"},"users":{"id":2}}\n',
    stderr: "",
  });
  expect(readdirSync(`${cwd}/conf`)).toEqual(["c.yaml"]);
});

test.each([
  ["--source product=products.csv", 'Did you mean "products"?'],
  ["--source products.csv", "must be a table and a file"],
  ["--source hot=hot.csv --table hot.csv", "--source replaces a table of a config"],
])("%s is refused", async (flags, message) => {
  const { code, stderr } = await sidejoin(`run -c conf/c.yaml ${flags}`, { cwd: folderWith(FILES) });
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
});
