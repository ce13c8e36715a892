import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { launch, sidejoin } from "../support/command.js";
import { folderWith, ndjson, splitLines } from "../support/files.js";

const FILES = {
  "airports.csv": "iata,city\nSFO,San Francisco\nJFK,New York\n",
  "flights.ndjson": '{"from":"SFO","to":"JFK"}\n{"from":"JFK","to":"XXX"}\n',
};
const RUN = "run --table airports.csv --by from=iata --fields city";
const RESULTS = '{"from":"SFO","to":"JFK","city":"San Francisco"}\n{"from":"JFK","to":"XXX","city":"New York"}\n';

test("without a config, each --by adds a row, and the summary gives the match rates", async () => {
  const args = "run --table airports.csv --by from=iata --by to=iata -i flights.ndjson --workers 1";
  const { code, stdout, stderr } = await sidejoin(args, { cwd: folderWith(FILES) });
  expect(code).toBe(0);
  expect(splitLines(stdout)[1]).toBe(
    '{"from":"JFK","to":"XXX","from_airports":{"iata":"JFK","city":"New York"},"to_airports":null}',
  );
  expect(splitLines(stderr)).toEqual([
    expect.stringMatching(/^2 events in \S+: 2 processed\.$/),
    "  airports by from   100% matched (2 found)",
    "  airports by to      50% matched (1 found, 1 missing)",
  ]);
});

test("a config names the files and a map's module, relative to itself", async () => {
  const config = `
tables: { airports: { source: { type: file, path: ../airports.csv }, key: iata } }
pipelines:
  other: { steps: [] }
  flights:
    input: { type: file, path: ../flights.ndjson }
    steps: [{ lookup: airports, by: to, how: inner }, { map: ./city.mjs }]
    output: { type: file, path: out.ndjson }`;
  const map = "setInterval(() => {}, 1000); export default (event) => ({ city: event.airports.city });";
  const cwd = folderWith({ ...FILES, "job/sidejoin.yaml": config, "job/city.mjs": map });
  expect(await sidejoin("run flights -q -c job/sidejoin.yaml", { cwd })).toEqual({ code: 0, stdout: "", stderr: "" });
  expect(readFileSync(join(cwd, "job/out.ndjson"), "utf8")).toBe('{"city":"New York"}\n');
  expect(await sidejoin("run", { cwd: join(cwd, "job") })).toMatchObject({
    code: 2,
    stderr: "error: The config has several pipelines. Name one of: other, flights.\n",
  });
});

test("a map is never written over, and one that never answers fails the run", async () => {
  const config = "pipelines: { p: { steps: [{ map: ./stuck.mjs }] } }";
  const cwd = folderWith({ "sidejoin.yaml": config, "stuck.mjs": "export default () => new Promise(() => {});" });
  expect(await sidejoin("run -o stuck.mjs", { cwd })).toMatchObject({ code: 2 });
  expect(await sidejoin("run", { cwd, input: "{}\n" })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/1 not finished\.\nerror: A map returned a promise that never settles\.\n$/),
  });
});

test("a broken line is a reject, the rest goes on, and the exit code is 3", async () => {
  const cwd = folderWith(FILES);
  const input = FILES["flights.ndjson"].replace("\n", "\n{oops\n");
  const reject = { _error: { code: "invalid-json", line: 2 }, _input: "{oops" };
  const plain = await sidejoin(`${RUN} -q`, { cwd, input });
  expect(plain).toMatchObject({ code: 3, stdout: RESULTS });
  expect(JSON.parse(plain.stderr)).toMatchObject(reject);

  const filed = await sidejoin(`${RUN} -q --rejects bad.ndjson --stats stats.json`, { cwd, input });
  expect(filed).toEqual({ code: 3, stdout: RESULTS, stderr: "" });
  expect(JSON.parse(readFileSync(join(cwd, "bad.ndjson")))).toMatchObject(reject);
  expect(JSON.parse(readFileSync(join(cwd, "stats.json")))).toMatchObject({
    pipelines: { airports: { in: 3, processed: 2, rejected: 1, pending: 0, out: 2, steps: [{ found: 2, noKey: 0 }] } },
    tables: { airports: { rows: 2, requests: 0 } },
  });
});

test("a file's name determines its format", async () => {
  const cwd = folderWith({ ...FILES, "in.gz": gzipSync(FILES["flights.ndjson"]) });
  await sidejoin(`${RUN} -i in.gz -o out.json.gz`, { cwd });
  await sidejoin(`${RUN} -o none.json`, { cwd });
  const written = JSON.parse(gunzipSync(readFileSync(join(cwd, "out.json.gz"))));
  expect(ndjson(written)).toBe(RESULTS);
  expect(readFileSync(join(cwd, "none.json"), "utf8")).toBe("[]\n");
});

test("a large file comes out whole, with its rejects' lines right", async () => {
  const events = Array.from({ length: 300_000 }, (_, i) => `{"i":${i},"from":"${i % 3 ? "SFO" : "-"}"`);
  const isBroken = (i) => i % 50_000 === 7;
  const input = events.map((event, i) => (isBroken(i) ? event : `${event}}`)).join("\n");
  const results = events.map((event, i) =>
    isBroken(i) ? "" : `${event},"city":${i % 3 ? '"San Francisco"' : null}}\n`,
  );
  const cwd = folderWith({ ...FILES, "in.ndjson": input });
  const { stderr } = await sidejoin(`${RUN} -q -i in.ndjson -o out.ndjson`, { cwd });
  const digest = (text) => createHash("sha256").update(text).digest("hex");
  expect(digest(readFileSync(join(cwd, "out.ndjson")))).toBe(digest(results.join("")));
  expect(splitLines(stderr).map((line) => JSON.parse(line))).toMatchObject(
    events.flatMap((_input, i) => (isBroken(i) ? { _error: { line: i + 1 }, _input } : [])),
  );
});

test("a live pipe gets each result at once, and a signal ends the run with its summary", async () => {
  const { child, seen, ended } = launch(RUN, { cwd: folderWith(FILES) });
  for (const [i, line] of splitLines(FILES["flights.ndjson"]).entries()) {
    child.stdin.write(`${line}\n`);
    await expect.poll(() => splitLines(seen.stdout)).toHaveLength(i + 1);
  }
  child.kill("SIGINT");
  expect(await ended).toMatchObject({ code: 130, stdout: RESULTS, stderr: expect.stringContaining("2 processed") });
});

test("a closed pipe ends the run quietly", async () => {
  const { child, ended } = launch(RUN, { cwd: folderWith(FILES) });
  child.stdout.once("data", () => child.stdout.destroy());
  child.stdin.write(FILES["flights.ndjson"].repeat(100_000));
  expect(await ended).toMatchObject({ code: 0, stderr: "" });
});

test("a step that never matches draws a warning, with a key from each side", async () => {
  const { stderr } = await sidejoin(`${RUN} -q`, { cwd: folderWith(FILES), input: '{"from":"sfo"}' });
  expect(stderr).toBe(
    'warning: The lookup in "airports" by from never matched. Events have keys such as "sfo", and the table has keys such as "SFO".\n',
  );
});

test.each([
  [2, "run", 'There is no sidejoin.yaml here. Make one with "sidejoin init", name one with -c, or run without'],
  [2, "run --table airports.csv", "--table needs --by"],
  [2, "run --table airports.csv --by from=iatta", 'There is no column "iatta". Did you mean "iata"?'],
  [2, `${RUN} --delimiter ;;`, "--delimiter must be one character"],
  [2, `${RUN} --tabel x`, "Did you mean --table?"],
  [2, `${RUN} -i flights.ndjson -o ./flights.ndjson`, "is the input, and so cannot be the output too"],
  [1, `${RUN} -i none.ndjson -o flights.ndjson`, "Cannot read none.ndjson: there is no such file or folder."],
  [1, "run --table none.csv --by id -o flights.ndjson", "Cannot read none.csv"],
  [1, `${RUN} -i flights.ndjson -o none/out`, "Cannot write none/out"],
])("exit %i, and no file is harmed: %s", async (code, args, message) => {
  const cwd = folderWith(FILES);
  expect(await sidejoin(args, { cwd })).toEqual({ code, stdout: "", stderr: expect.stringContaining(message) });
  expect(readFileSync(join(cwd, "flights.ndjson"), "utf8")).toBe(FILES["flights.ndjson"]);
});

test("--help has examples", async () => {
  for (const args of ["--help", "run --help"]) {
    expect(await sidejoin(args)).toMatchObject({ code: 0, stdout: expect.stringContaining("sidejoin run --table") });
  }
});
