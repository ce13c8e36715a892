import { parquetWriteBuffer } from "hyparquet-writer";
import { describe, expect, test } from "vitest";
import { inline, tableAt } from "../support/app.js";
import { flood, listen } from "../support/sockets.js";
import { serve } from "../support/web.js";
import { bomb, MB, megabytes, nested, run } from "./support.js";

const ask = (t, { files, limits, ...step } = {}, keys = [1]) =>
  run(
    { tables: { t }, steps: [{ lookup: "t", by: "k", ...step }], files, limits },
    keys.map((k) => `{"k":${k}}\n`),
  );
const makeRows = (count, row) => Array.from({ length: count }, (_, i) => `${row(i)}\n`).join("");
const FOUND = { code: 0, results: ['{"k":1,"t":{"id":1}}'] };

describe.each(["preload", "changelog"])("in %s mode", (mode) => {
  test.each([
    ["longer than the heap", () => bomb('{"id":2,"x":"', "x", '"}\n{"id":1}'), "Raise limits.maxEventBytes"],
    ["a million deep", () => `{"id":2,"x":${nested(1e6)}}\n{"id":1}`, "Raise limits.maxDepth"],
    ["keyed 1e999999999", () => '{"id":1e999999999}\n{"id":1}', "limits.maxKeyBytes"],
    ["with 1e999999999 as an integer", () => '{"id":2,"n":1e999999999}\n{"id":1}', '"n" holds'],
  ])("a row that is %s fails the load, or is skipped alone", async (_, content, problem) => {
    const [files, options] = [{ "t.ndjson": content() }, { mode, types: { n: "integer" } }];
    expect(await ask(tableAt("t.ndjson", options), { files })).toMatchObject({
      code: 1,
      said: expect.stringContaining(problem),
    });
    expect(await ask(tableAt("t.ndjson", { ...options, onBadRow: "skip" }), { files })).toMatchObject(FOUND);
  });

  test("a table that fits limits.memory loads, and one without end stops there", async () => {
    let next = 1;
    const web = await serve(({ url, method }, response) => {
      const page = () => makeRows(1000, () => `{"id":${next++},"x":"${"x".repeat(80)}"}`);
      if (method === "HEAD") response.end();
      else if (url === "/endless.ndjson") flood(response, page);
      else response.end(`{"id":0}\n${Array.from({ length: 100 }, page).join("")}`);
    });
    const limits = { memory: "32MB" };
    expect(await ask(tableAt(`${web.url}/t.ndjson`, { mode }), { limits })).toMatchObject({ code: 0, said: "" });
    expect(await ask(tableAt(`${web.url}/endless.ndjson`, { mode }), { limits })).toMatchObject({
      code: 1,
      said: expect.stringContaining("more than limits.memory (32MB). Raise it"),
    });
  });

  test("a row without end fails the load", async () => {
    const web = await serve(({ method }, response) =>
      method === "HEAD"
        ? response.end()
        : response.write('{"id":1}\n{"x":"', () => flood(response, () => megabytes(1)[0])),
    );
    expect(await ask(tableAt(`${web.url}/t.ndjson`, { mode }))).toMatchObject({
      code: 1,
      said: expect.stringContaining("limits.maxEventBytes"),
    });
  });
});

test("a key at maxRowsPerKey is found, and those past it are rejected alone", async () => {
  const counts = [1, 100_000, 100_001, 3_000_000];
  const files = { "t.csv": `id\n${counts.map((count, id) => `${id}\n`.repeat(count)).join("")}` };
  const { results, rejects } = await ask(tableAt("t.csv", { many: true }), { files }, [1, 2, 3, 0]);
  expect([results.map((line) => JSON.parse(line).t.length), rejects]).toEqual([
    [100_000, 1],
    ["lookup-failed", "lookup-failed"],
  ]);
});

test("a cache that may hold any number of rows stays within the heap", async () => {
  const web = await serve(async (request, response) => {
    const keys = JSON.parse(Buffer.concat(await request.toArray()));
    response.end(JSON.stringify(keys.map(({ id }) => ({ id, x: "x".repeat(20_000) }))));
  });
  const t = {
    source: { type: "http", url: web.url, batch: true },
    key: "id",
    cache: { maximumSize: 1e9, maximumBytes: "1TB" },
    requests: { timeout: "1m" },
  };
  const { code, results } = await ask(t, { fields: ["id"] }, [...Array(25_000).keys()]);
  expect([code, results.length]).toEqual([0, 25_000]);
});

test("a Parquet row group that is larger than the heap is refused unread", async () => {
  const columnData = [{ name: "id", type: "INT32", data: new Int32Array(1000) }];
  const file = Buffer.from(parquetWriteBuffer({ columnData }));
  // Patch the footer to declare 2^34 values instead of 1,000, as a file with one long run-length-encoded run would.
  const footerAt = file.length - 8 - file.readUInt32LE(file.length - 8);
  const footer = Buffer.from(
    file.toString("hex", footerAt, file.length - 8).replaceAll("16d00f", "16808080808001"),
    "hex",
  );
  const files = {
    "t.parquet": Buffer.concat([
      file.subarray(0, footerAt),
      footer,
      Buffer.from(Uint32Array.of(footer.length).buffer),
      file.subarray(-4),
    ]),
  };
  expect(await ask(tableAt("t.parquet"), { files })).toMatchObject({
    code: 1,
    said: expect.stringContaining("does not fit Node's heap"),
  });
});

describe("a source that replies without end fails its own lookups", () => {
  const piece = () => megabytes(1)[0];
  const endless = (_, response) =>
    response.setHeader("content-type", "application/json").write("[", () => flood(response, piece));
  const SOURCES = {
    http: async () => ({ type: "http", url: (await serve(endless)).url, batch: true }),
    elasticsearch: async () => ({
      type: "elasticsearch",
      url: (await serve(endless)).url,
      index: "i",
      keyTemplate: "{id}",
    }),
    hbase: async () => ({ type: "hbase", url: (await serve(endless)).url, table: "t" }),
    async redis() {
      const port = await listen((socket) =>
        socket.once("data", () => socket.write("$2000000000\r\n", () => flood(socket, piece))),
      );
      return { type: "redis", url: `redis://127.0.0.1:${port}`, keyTemplate: "{id}" };
    },
    async postgres() {
      const port = await listen((socket) => socket.write(Buffer.from("4e7fffffff", "hex"), () => flood(socket, piece)));
      return { type: "postgres", url: `postgres://u@127.0.0.1:${port}/d`, table: "t" };
    },
    async mysql() {
      const packet = () => Buffer.concat([Buffer.from("ffffff00", "hex"), Buffer.alloc(16 * MB - 1)]);
      return {
        type: "mysql",
        url: `mysql://u@127.0.0.1:${await listen((socket) => flood(socket, packet))}/d`,
        table: "t",
      };
    },
  };

  test.each(Object.keys(SOURCES))("%s", async (kind) => {
    const tables = {
      t: { source: await SOURCES[kind](), key: "id", requests: { timeout: "1m" } },
      other: inline([{ id: 1 }]),
    };
    const steps = [
      { lookup: "t", by: "k", status: "s", onError: "pass" },
      { lookup: "other", by: "k" },
    ];
    expect(await run({ tables, steps }, ['{"k":1}'])).toMatchObject({
      code: 0,
      results: ['{"k":1,"t":null,"s":"failed","other":{"id":1}}'],
      said: expect.stringMatching(/its reply is larger than \d+MB/),
    });
  });
});

test("a reply of ten million rows is a failure that says so", async () => {
  const { url } = await serve((_, response) => response.end(`[${"{},".repeat(1e7)}{}]`));
  const t = { source: { type: "http", url, batch: true }, key: "id", requests: { timeout: "1m" } };
  expect(await ask(t)).toMatchObject({
    code: 1,
    said: expect.stringContaining("elements, which would fill Node's heap"),
  });
});

test.each([["25d"], ["36500d"]])("a timer of %s does not fire at once, as Node's would", async (long) => {
  const web = await serve((_, response) => setTimeout(() => response.end("{}"), 50));
  const t = { source: { type: "http", url: `${web.url}/{id}` }, key: "id", requests: { timeout: long } };
  expect(await ask(t)).toMatchObject({ code: 0, said: "" });
});
