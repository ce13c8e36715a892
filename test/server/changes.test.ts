import { expect, test } from "vitest";
import { inline } from "../support/app.js";
import { NDJSON, serve } from "../support/sidecar.js";

const [CHANGES, ROWS] = ["/v1/tables/t/changes", "/v1/tables/t/rows"];
const pushed = (options, server) =>
  serve({ tables: { t: { source: { type: "push" }, key: "id", ...options }, fixed: inline([{ id: 1 }]) }, server });

test("changes come as an object, an array or NDJSON, and keep their digits", async () => {
  const { send } = await pushed();
  await send(CHANGES, '{"id":1, "v":1.10}');
  await send(CHANGES, '[{"id":2},{"id":3}]');
  const { status, body } = await send(CHANGES, '{"id":9007199254740993}\r\n\r\n{"id":2,"_op":"delete"}', NDJSON);
  expect([status, JSON.parse(body)]).toMatchObject([200, { mode: "changelog", rows: 3, changes: 5 }]);
  expect((await send(ROWS, '[{"id":1},{"id":2},{"id":9007199254740993}]')).body).toBe(
    '[{"id":1,"v":1.10},null,{"id":9007199254740993}]',
  );
  expect((await send("/metrics")).body).toContain('sidejoin_table_changes_total{table="t"} 5');
});

test.each([
  ['[{"id":1},{"v":2}]', {}, 422, "changes[1]: The change has no id"],
  ['{"id":1}\n\n{"id":', NDJSON, 422, "line 3: Not valid JSON"],
  ['[{"id":1},', {}, 400, "The body is not valid JSON."],
])("a push of %j applies no change", async (body, headers, status, problem) => {
  const { send } = await pushed();
  expect(await send(CHANGES, body, headers)).toMatchObject({
    status,
    error: { message: expect.stringContaining(problem) },
  });
  expect((await send(`${ROWS}?id=1`)).status).toBe(204);
});

test("pushing takes the admin's token, and a table that takes pushes", async () => {
  const { send } = await pushed({}, { token: "user", adminToken: "admin" });
  const fetchStatus = async (path, token, body = '{"id":1}') =>
    (await send(path, body, { authorization: `Bearer ${token}` })).status;
  expect([await fetchStatus(CHANGES, "user"), await fetchStatus(CHANGES, "admin")]).toEqual([403, 200]);
  expect([
    await fetchStatus("/v1/tables/fixed/changes", "admin"),
    await fetchStatus("/v1/tables/t/reload", "admin", "{}"),
  ]).toEqual([409, 409]);
});

test("rows are looked up as of a time, over HTTP and gRPC", async () => {
  const { send, grpc, status } = await pushed({ version: { field: "at", idleTimeout: "1h" } });
  const [first, second] = ['{"id":1,"at":1000}', '{"id":1,"at":"1970-01-01T00:00:03Z"}'];
  await send(CHANGES, `[${first},${second}]`);
  const get = async (query) =>
    send(`${ROWS}?id=1${query}`).then(({ status, body, error }) => error?.code ?? (body || status));
  const queries = [
    "",
    "&asOf=2999",
    "&asOf=1970-01-01T00:00:00.999Z",
    "&asOf=2999&tolerance=1s",
    "&asOf=4000&wait=0",
    "&asOf=4000&wait=1ms",
    "&asOf=x",
    "&wait=x",
  ];
  expect(await Promise.all(queries.map(get))).toEqual([
    second,
    first,
    204,
    204,
    second,
    "lookup-failed",
    "invalid-time",
    "bad-request",
  ]);
  expect((await send(`${ROWS}?asOf=1000`, '[{"id":1},{"id":1,"asOf":999}]')).body).toBe(`[${first},null]`);
  const keys = ['{"id":1}', '{"id":1,"asOf":999}'].map((key) => Buffer.from(key));
  expect((await grpc().call("Lookup", { table: "t", keys, asOf: "1000" })).rows.map(String)).toEqual([first, "null"]);
  expect((await send("/v1/tables/fixed/rows?id=1&asOf=1")).error.code).toBe("wrong-mode");

  const waiting = get("&asOf=3000");
  await expect.poll(async () => (await status()).tables.t.waiting).toBe(1);
  await send(CHANGES, '{"id":2,"at":3001}');
  expect(await waiting).toBe(second);
});
