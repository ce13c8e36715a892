// All these tests run in turn against one server with default bounds, which must still serve others after each.
import { once } from "node:events";
import { connect } from "node:net";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { afterEach, beforeAll, expect, onTestFinished, test } from "vitest";
import { inline } from "../support/app.js";
import { splitLines } from "../support/files.js";
import { connectGrpc, ENRICH, NDJSON } from "../support/sidecar.js";
import { flood } from "../support/sockets.js";
import { bomb, MB, megabytes, nested, serve, untilHeldBack } from "./support.js";

const [GOOD, WIDENED] = ['{"k":1}', '{"k":1,"t":{"id":1}}'];
const CHANGES = "/v1/tables/pushed/changes";
const GZIP = { "content-encoding": "gzip" };
let server;

beforeAll(async () => {
  const tables = {
    t: inline([{ id: 1 }, { id: 2, pad: "x".repeat(MB) }]),
    pushed: { source: { type: "push" }, key: "id" },
  };
  server = await serve({ tables, steps: [{ lookup: "t", by: "k" }], limits: { memory: "64MB" } });
});

afterEach(async () => {
  await expect
    .poll(async () =>
      (
        await fetch(server.url + ENRICH, {
          method: "POST",
          body: GOOD,
          headers: { "content-type": "application/json" },
        })
      ).text(),
    )
    .toBe(WIDENED);
});

const codesOf = (body) => splitLines(body).map((line) => JSON.parse(line)._error?.code ?? line);

test("a body at maxBodyBytes passes, and one past it is 413, gzipped or not", async () => {
  const ofSize = (bytes) => `[${GOOD}${" ".repeat(bytes - GOOD.length - 2)}]`;
  expect(await server.send(ENRICH, ofSize(16 * MB))).toMatchObject({ status: 200, body: `[${WIDENED}]` });
  for (const [body, headers] of [[ofSize(16 * MB + 1)], [ofSize(100 * MB)], [bomb("[", " ", "]"), GZIP]])
    expect(await server.send(ENRICH, body, headers)).toMatchObject({ status: 413, error: { code: "too-large" } });
});

test.each([
  [ENRICH, "0"],
  [ENRICH, "{}"],
  ["/v1/tables/t/rows", "{}"],
  [CHANGES, "0"],
])("at %s, a body of millions of %s is refused", async (path, item) => {
  const { status } = await server.send(path, `[${Array(5_000_000).fill(item)}]`);
  expect(status).toBe(413);
});

test.each([
  ["reload", "force", 400],
  ["invalidate", "keys", 413],
])("millions of values in the options of %s are refused", async (route, option, status) => {
  expect(await server.send(`/v1/tables/t/${route}`, `{"${option}":[${Array(5_000_000).fill("{}")}]}`)).toMatchObject({
    status,
  });
});

test("a request whose results would fill the memory is refused", async () => {
  expect(await server.send(ENRICH, `[${Array(50_000).fill('{"k":2}')}]`)).toMatchObject({ status: 413 });
  expect(await server.send("/v1/tables/t/rows", `[${Array(50_000).fill('{"id":2}')}]`)).toMatchObject({ status: 413 });
});

test.each([
  ["a line of 400 MB", ['{"x":"', ...megabytes(400), `"}\n${GOOD}\n`], {}],
  ["a gzip bomb", [bomb('{"x":"', "x", `"}\n${GOOD}\n`)], GZIP],
  ["nesting a million deep", [`{"x":${nested(1e6)}}\n${GOOD}\n`], {}],
])("in a stream, %s is one reject", async (_, pieces, headers) => {
  const { request, reply } = server.open(ENRICH, { ...NDJSON, ...headers });
  Readable.from(pieces).pipe(request);
  expect(codesOf(await text(await reply))).toEqual(["too-large", WIDENED]);
});

test.each([
  [ENRICH, `{"k":${nested(1e6)}}`, 422],
  [ENRICH, '{"k":1e999999999}', 422],
  ["/v1/tables/t/rows", `{"id":${nested(1e6)}}`, 422],
  ["/v1/tables/t/rows", '{"id":1e999999999}', 422],
  [CHANGES, `{"id":1,"x":${nested(1e6)}}`, 422],
  [CHANGES, '{"id":1e999999999}', 422],
  ["/v1/tables/t/reload", `{"force":${nested(1e6)}}`, 400],
  ["/v1/tables/t/invalidate", `{"keys":${nested(1e6)}}`, 409],
])("at %s, input that is far too deep or long is refused (%#)", async (path, body, status) => {
  expect(await server.send(path, body)).toMatchObject({ status, error: { message: expect.any(String) } });
});

test("pushes past limits.memory are refused, and the rows so far serve", async () => {
  const push = (id) => server.send(CHANGES, `{"id":${id},"x":"${"x".repeat(3 * MB)}"}`);
  let id = 0;
  while ((await push(id)).status < 300) id++;
  expect(await push(id)).toMatchObject({ status: 507, error: { message: expect.stringContaining("limits.memory") } });
  expect([id > 10, (await server.send(`/v1/tables/pushed/rows?id=${id - 1}`)).status]).toEqual([true, 200]);
});

test("a gRPC message past maxBodyBytes is refused", async () => {
  const { enrich } = connectGrpc(/"grpc":"([^"]+)"/.exec(server.seen.stderr)[1]);
  await expect(enrich(["x".repeat(100 * MB)])).rejects.toThrow("RESOURCE_EXHAUSTED");
  expect(await enrich([`{"x":${nested(1e6)}}`, GOOD])).toEqual([expect.stringContaining("too-large"), WIDENED]);
});

function rawClient() {
  const socket = connect(new URL(server.url).port, "127.0.0.1").on("error", () => {});
  onTestFinished(() => void socket.destroy());
  return socket;
}

const headOf = (type, more) =>
  `POST ${ENRICH} HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/${type}\r\n${more}\r\n\r\n`;

test.each([
  ["streams", headOf("x-ndjson", "content-length: 1000000000000"), '{"k":2}\n'],
  ["pipelines requests", "", `${headOf("json", "content-length: 7")}{"k":2}`],
])("a client that %s without end and never reads is held back or cut off", async (_, head, piece) => {
  const socket = rawClient().pause();
  socket.write(head);
  flood(socket, () => piece.repeat(1000));
  expect(await untilHeldBack(socket)).toBeLessThan(64 * MB);
});

test("past maxRequests a request is 429", async () => {
  const open = async () => {
    const socket = rawClient();
    socket.write(`${headOf("x-ndjson", "content-length: 100")}${GOOD}\n`);
    return [socket, String((await once(socket, "data"))[0]).slice(9, 12)];
  };
  await expect.poll(async () => (await server.send("/metrics")).body).toContain("sidejoin_requests_in_flight 0");
  const replies = [];
  while (replies.length < 1100) replies.push(await open());
  for (const [socket] of replies) socket.destroy();
  expect(replies.map(([, status]) => status)).toEqual([...Array(1024).fill("200"), ...Array(76).fill("429")]);
});
