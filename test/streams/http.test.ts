import { randomBytes } from "node:crypto";
import { parquetWriteBuffer } from "hyparquet-writer";
import { expect, test } from "vitest";
import { findRows, load, makeConfig, tableAt } from "../support/app.js";
import { sidejoin } from "../support/command.js";
import { fileWith } from "../support/files.js";
import { sendFile, serve } from "../support/web.js";

const CSV = "id,v\n1,a\n2,b\n";
const EVENTS = Array.from({ length: 100 }, (_, i) => `{"n":${i}}\n`).join("");
const getsOf = ({ requests }) => requests.filter(({ method }) => method === "GET");
const copy = (url) => sidejoin(["run", "-q", "-c", fileWith("c.json", JSON.stringify(makeConfig({}))), "-i", url]);

test("an unchanged file is not fetched again, and one without a version always is", async () => {
  const web = await serve((request, response) =>
    sendFile(request, response, CSV, { etag: request.url === "/a.csv" && '"1"' }),
  );
  for (const name of ["a.csv", "b.csv"]) await (await load(tableAt(`${web.url}/${name}`))).app.reload("t");
  expect(getsOf(web).map(({ url }) => url)).toEqual(["/a.csv", "/b.csv", "/b.csv"]);
});

test.each([
  ["short of its length", (request, response) => sendFile(request, response, CSV, { maxBytes: 9 })],
  [
    "between chunks",
    ({ method }, response) =>
      method === "HEAD" ? response.end() : response.write("id,v\n1,a\n", () => response.socket.end()),
  ],
  [
    "with nothing but HEAD's length to tell",
    (request, response) =>
      request.method === "HEAD"
        ? sendFile(request, response, CSV)
        : response.socket.end("HTTP/1.0 200 OK\r\n\r\nid,v\n1,a\n"),
  ],
  [
    "or a version",
    (request, response) =>
      request.method === "HEAD"
        ? sendFile(request, response, CSV, { etag: false })
        : response.socket.end("HTTP/1.0 200 OK\r\n\r\nid,v\n1,a\n"),
  ],
])("a download that ends at a line end, %s, is retried and then fails", async (_, handle) => {
  const web = await serve(handle);
  await expect(load(tableAt(`${web.url}/t.csv`))).rejects.toThrow(
    `Table "t": Cannot read ${web.url}/t.csv: the download was cut off after 9 bytes`,
  );
  expect(getsOf(web)).toHaveLength(3);
});

test.each([202, 206])("a reply of %i is not the file", async (status) => {
  const web = await serve(({ method }, response) => response.writeHead(method === "HEAD" ? 200 : status).end("id,v\n"));
  await expect(load(tableAt(`${web.url}/t.csv`))).rejects.toThrow(`HTTP ${status}, which is not the whole file`);
});

test.each(["<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>", "", "<html></html>"])(
  "a listing of S3 that breaks off is a failure: %j",
  async (page) => {
    const first = "<ListBucketResult><Contents><Key>t/a.csv</Key></Contents></ListBucketResult>";
    const web = await serve(({ url }, response) => response.end(url.includes("max-keys") ? first : page));
    const s3 = { endpoint: web.url, accessKeyId: "a", secretAccessKey: "hunter2" };
    await expect(load(tableAt("s3://bucket/t/", { source: { s3 } }))).rejects.toThrow("its listing is truncated");
  },
);

test("a load that fails and then works has each row once", async () => {
  const web = await serve((request, response) => {
    if (web.requests.length <= 2) response.writeHead(503).end();
    else sendFile(request, response, CSV, { maxBytes: getsOf(web).length === 2 ? 9 : Infinity });
  });
  expect(await findRows(tableAt(`${web.url}/t.csv`, { many: true }), 1, 2)).toEqual([
    '[{"id":"1","v":"a"}]',
    '[{"id":"2","v":"b"}]',
  ]);
});

test("a file that changes while it is read is read again", async () => {
  const web = await serve((request, response) => {
    const isOld = web.requests.length <= 2;
    sendFile(request, response, isOld ? CSV : "id,v\n1,new\n", { etag: `"${isOld}"` });
  });
  expect(await findRows(tableAt(`${web.url}/t.csv`), 1)).toEqual(['{"id":"1","v":"new"}']);
});

test("credentials stay on their origin, and out of messages", async () => {
  const store = await serve((request, response) => sendFile(request, response, CSV));
  const web = await serve(({ url }, response) =>
    url.startsWith("/t.csv")
      ? response.writeHead(302, { location: `${store.url}/blob` }).end()
      : response.writeHead(403).end(url),
  );
  const tableOf = (name) =>
    tableAt(`${web.url.replace("//", "//me:hunter2@")}/${name}?sig=s3cret-sig`, {
      source: { headers: { "x-key": "s3cret-key" } },
    });
  expect(await findRows(tableOf("t.csv"), 1)).toEqual(['{"id":"1","v":"a"}']);
  const sent = ({ requests }) => requests.map(({ headers }) => [headers.authorization, headers["x-key"]].join());
  expect(new Set(sent(web))).toEqual(new Set([`Basic ${btoa("me:hunter2")},s3cret-key`]));
  expect(new Set(sent(store))).toEqual(new Set([","]));
  await expect(load(tableOf("x.csv"))).rejects.toThrow(`Cannot read ${web.url}/x.csv: HTTP 403 "/x.csv?sig=***"`);
});

test("only the selected columns of a Parquet file are fetched, and without ranges it is still read", async () => {
  const ids = Array.from({ length: 2000 }, (_, i) => i);
  const columnData = [
    { name: "id", data: ids, type: "INT32" },
    { name: "blob", data: ids.map(() => randomBytes(500).toString("hex")), type: "STRING" },
    { name: "v", data: ids, type: "INT32" },
  ];
  const file = Buffer.from(parquetWriteBuffer({ columnData }));
  let sentBytes = 0;
  const web = await serve((request, response) => {
    if (request.url === "/plain.parquet") response.end(file);
    // Refuse HEAD, as a presigned URL does.
    else if (request.method === "HEAD") response.writeHead(403).end();
    else sentBytes += sendFile(request, response, file);
  });
  for (const name of ["t", "plain"]) {
    expect(await findRows(tableAt(`${web.url}/${name}.parquet`, { columns: ["v"] }), 1999)).toEqual([
      '{"id":1999,"v":1999}',
    ]);
  }
  expect(sentBytes).toBeLessThan(file.length / 10);
});

test("an input that breaks goes on from the byte that it had reached", async () => {
  const web = await serve((request, response) => sendFile(request, response, EVENTS, { maxBytes: 101 }));
  expect(await copy(`${web.url}/e.ndjson`)).toEqual({ code: 0, stdout: EVENTS, stderr: "" });
});

test.each([
  ["has changed", (count) => `"${count > 2}"`, "it changed while it was being read"],
  ["no longer shows its version", (count) => count <= 2 && '"1"', "it changed while it was being read"],
  ["has no version", () => null, "the download was cut off after 101 bytes"],
])("an input that breaks and %s ends the run", async (_, etagAt, problem) => {
  const web = await serve((request, response) =>
    sendFile(request, response, EVENTS, { maxBytes: 101, etag: etagAt(web.requests.length) }),
  );
  const { code, stdout, stderr } = await copy(`${web.url}/e.ndjson`);
  expect([code, stdout]).toEqual([1, EVENTS.slice(0, 98)]);
  expect(stderr).toContain(`error: Cannot read ${web.url}/e.ndjson: ${problem}`);
});
