import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { expect, onTestFinished, test } from "vitest";
import { enrich, findRows, start } from "../support/app.js";
import { makeCertificate } from "../support/certificate.js";
import { ManualClock } from "../support/clock.js";
import { describeStore } from "./contract.js";

describeStore("HTTP, a key at a time", {
  server: "http",
  isReadOnly: true,
  hasMany: true,
  sourceOf: ({ url }, table, key) => ({
    type: "http",
    url: `${url}/${table}/${key}/${key.map((column) => `{${column}}`).join("/")}`,
  }),
});

describeStore("HTTP, in batches", {
  server: "http",
  isReadOnly: true,
  hasMany: true,
  sourceOf: ({ url }, table, key) => ({ type: "http", url: `${url}/${table}/${key}`, batch: true }),
});

/** Starts a server that answers each path with `[status, body, headers]`, and records its requests. */
async function serve(answer, tls) {
  const requests = [];
  const listener = (request, response) => {
    const [status, body, headers] = answer(request.url, requests.push(request));
    response.writeHead(status, headers).end(body);
  };
  const server = (tls ? createSecureServer(tls, listener) : createServer(listener)).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const origin = `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`;
  return {
    origin,
    requests,
    table: (source) => ({ source: { type: "http", url: `${origin}/{id}`, ...source }, key: "id" }),
  };
}

const specOf = (t, rest) => ({ tables: { t }, steps: [{ lookup: "t", by: "k" }], ...rest });

test("404, 204 and null are misses, and a row gets its key", async () => {
  const replies = { "/a": [404, "gone"], "/b": [204], "/c": [200, "null\n"], "/d": [200, '{"n": 1.10}'] };
  const { table } = await serve((path) => replies[path]);
  expect(await findRows(table(), "a", "b", "c", "d")).toEqual(["null", "null", "null", '{"id":"d","n":1.10}']);
});

test.each([
  [500, "", 3, "HTTP 500"],
  [408, "", 3, "HTTP 408"],
  [401, "<p>Bad token: sesame-street</p>", 1, 'HTTP 401 "Bad token: ***"'],
  [200, "<html>Log in</html>", 3, "its reply is not JSON."],
  [200, '{"error":"busy"}', 3, "its reply has nothing at data (rowsAt)."],
])("%i %j is a failure, after %i attempts", async (status, body, tries, problem) => {
  const { table, requests } = await serve(() => [status, body]);
  const { pipeline } = await start(
    specOf(table({ rowsAt: "data", headers: { Authorization: "Bearer sesame-street" } })),
  );
  await expect(pipeline.enrich({ k: 1 })).rejects.toThrow(`failed: ${problem}`);
  expect(requests.map(({ headers }) => headers.authorization)).toEqual(Array(tries).fill("Bearer sesame-street"));
});

test("429 is retried once its Retry-After has passed", async () => {
  const clock = new ManualClock();
  const { table, requests } = await serve((_, count) =>
    count === 1 ? [429, "", { "retry-after": "2" }] : [200, "{}"],
  );
  const { pipeline, tableStats } = await start(specOf(table(), { clock }));
  const result = pipeline.enrich({ k: 1 });
  await expect.poll(() => tableStats().failedRequests).toBe(1);
  await clock.advance("1999ms");
  expect(tableStats().requests).toBe(1);
  await clock.advance("1ms");
  expect([await result, requests.length]).toEqual([{ k: 1, t: { id: "1" } }, 2]);
});

test("redirects stay on the origin", async () => {
  const other = await serve(() => [200, "{}"]);
  const locations = { "/near": "/row", "/far": `${other.origin}/row`, "/loop": "/loop" };
  const { table } = await serve((path) => (path === "/row" ? [200, "{}"] : [302, "", { location: locations[path] }]));
  expect(await findRows(table(), "near")).toEqual(['{"id":"near"}']);
  await expect(findRows(table(), "far")).rejects.toThrow(`it redirects to ${other.origin}.`);
  await expect(findRows(table(), "loop")).rejects.toThrow("it redirects too many times.");
  expect(other.requests).toEqual([]);
});

test("a key that would name another resource, that the server refuses, or whose row is too large rejects its own event", async () => {
  const replies = {
    "/bad": [400, "no such id"],
    "/huge": [200, `{"a":"${"x".repeat(100_000)}"}`],
    "/...": [200, "{}"],
  };
  const { table } = await serve((path) => replies[path]);
  const events = ["..", ".", "", "bad", "huge", "..."].map((k) => JSON.stringify({ k }));
  const { lines, errors } = await enrich(specOf(table(), { limits: { maxEventBytes: "1KB" } }), ...events);
  expect(lines).toEqual(['{"k":"...","t":{"id":"..."}}']);
  expect(errors).toEqual([
    ...["..", ".", ""].map((key) => `invalid-key: The key "${key}" cannot be a segment of a URL.`),
    'lookup-failed: The key "bad" got HTTP 400 "no such id".',
    expect.stringContaining("Longer than 1KB."),
  ]);
});

test("TLS trusts the authority that it is given and no other, and credentials are sent", async () => {
  const { cert, key } = makeCertificate();
  const { table, requests } = await serve(() => [200, "{}"], { cert: readFileSync(cert), key: readFileSync(key) });
  await expect(findRows(table(), 1)).rejects.toThrow(/self.signed certificate/);
  expect(await findRows(table({ tls: { ca: cert }, username: "u", password: "p" }), 1)).toEqual(['{"id":"1"}']);
  expect(requests[0].headers.authorization).toBe("Basic dTpw");
});
