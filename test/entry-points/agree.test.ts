// The library, the command, HTTP and gRPC give the same results.
import { join } from "node:path";
import { expect, test } from "vitest";
import { isReject, open, parse, stringify } from "../../src/index.js";
import { launch, sidejoin } from "../support/command.js";
import { folderWith, splitLines } from "../support/files.js";
import { connectGrpc, createClient, decodeResults, NDJSON } from "../support/sidecar.js";

const FILES = {
  "products.ndjson":
    '{"id":9007199254740993,"name":"Café \\"x\\"","price":1.10,"maker":"a"}\n{"id":2,"name":"耳","maker":null}\n',
  "offers.csv": "id,shop\n2,north\n2,south\n",
  "total.mjs":
    "export default (e) => { if (e.bad) throw new Error('no'); return e.drop ? null : { ...e, seen: true }; };",
  "sidejoin.yaml": `
tables:
  products: { source: { type: file, path: products.ndjson }, key: id }
  makers: { source: { type: inline, rows: [{ id: a, rate: 0.50 }] }, key: id }
  offers: { source: { type: file, path: offers.csv }, key: id, many: true }
pipelines:
  chained:
    steps:
      - { lookup: products, by: k, into: p, status: s, default: { name: unknown } }
      - { lookup: makers, by: p.maker, fields: [rate] }
  inner: { steps: [{ lookup: products, by: "items[*]", into: all, how: inner }] }
  mapped: { steps: [{ lookup: products, by: k }, { map: total.mjs }] }
  exploded: { steps: [{ lookup: offers, by: k, explode: true, how: inner }] }
`,
};
const EVENTS = [
  '{"k":9007199254740993,"n":1.10,"e":"\\u00e9","items":[2,9007199254740993]}',
  '{ "k" : "2", "items":[2,3] }',
  '{"k":3,"drop":true}',
  '{"k":{"a":1},"items":[[]]}',
  '{"k":2.0,"bad":true}',
  "[1]",
  "{}",
];

test("every entry point gives the same results, and the same rejects", async () => {
  const cwd = folderWith(FILES);
  const { seen } = launch("serve --port 0 --grpc-port 0 --workers 1", { cwd });
  await expect.poll(() => seen.stderr).toContain("Ready.");
  const addresses = JSON.parse(splitLines(seen.stderr)[0]);
  const [http, grpc] = [createClient(addresses.http), connectGrpc(addresses.grpc)];
  const app = await open(join(cwd, "sidejoin.yaml"));

  for (const pipeline of ["chained", "inner", "mapped", "exploded"]) {
    const path = `/v1/pipelines/${pipeline}/enrich`;
    const input = `${EVENTS.join("\n")}\n`;
    const command = await sidejoin(`run -q ${pipeline}`, { cwd, input });
    const streamed = splitLines((await http.send(path, input, NDJSON)).body);
    const isError = (text) => text.startsWith('{"_error"');
    expect(streamed.filter((line) => !isError(line))).toEqual(splitLines(command.stdout));
    expect(streamed.filter(isError)).toEqual(splitLines(command.stderr).filter(isError));

    const request = { pipeline, events: EVENTS.map((event) => Buffer.from(event)) };
    const response = await grpc.call("Enrich", request);
    const placed = decodeResults(response);
    expect(response.rejected).toEqual([...placed.keys()].filter((i) => isError(placed[i])));
    expect((await grpc.client.EnrichStream().end(request).toArray()).map(decodeResults)).toEqual([placed]);
    expect((await http.send(path, `[${EVENTS.join(" ,\n")}]`)).body).toBe(`[${placed}]`);
    for (const [i, event] of EVENTS.entries()) {
      const expected = placed[i] === "null" ? [204, ""] : [isError(placed[i]) ? 422 : 200, placed[i]];
      if (event !== "[1]")
        expect(await http.send(path, `${event}\n`).then(({ status, body }) => [status, body])).toEqual(expected);
    }
    const unlisted = placed.filter((text) => text !== "null").map((text) => text.replace(/^\[(.*)\]$/, "$1"));
    expect(unlisted.join()).toBe(streamed.join().replace(/,"line":\d+/g, ""));

    const described = (value) => stringify(isReject(value) || value?._error ? { ...value._error } : value);
    const fromLibrary = await app.pipeline(pipeline).enrichAll(EVENTS.map(parse));
    expect(fromLibrary.map(described)).toEqual(placed.flatMap(parse).map(described));
  }
  await app.close();
  for (const stats of Object.values((await http.status()).pipelines)) {
    expect(stats).toMatchObject({ pending: 0, in: EVENTS.length * 5 - 1 });
  }
});
