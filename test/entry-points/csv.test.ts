// CSV events in, and CSV out.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { parse as parseCsv } from "csv-parse/sync";
import fc from "fast-check";
import { expect, test } from "vitest";
import { CsvWriter } from "../../src/formats/csv/writer.js";
import { makeConfig } from "../support/app.js";
import { launch, sidejoin } from "../support/command.js";
import { folderWith, ndjson, splitLines } from "../support/files.js";
import { forAll } from "../support/property.js";

const PRODUCTS = "sku,name,maker\nK-1,Café,7\n";
const BY_SKU = ["--table", "products.csv", "--by", "sku"];
const TABLES = {
  products: { source: { type: "file", path: "products.csv" }, key: "sku" },
  makers: { source: { type: "inline", rows: [{ id: 7, name: "Acme" }] }, key: "id" },
};

/** `how` is either a list of flags or a pipeline. */
async function run(files, how, args = "", input = "") {
  const config = Array.isArray(how) ? {} : { "sidejoin.json": JSON.stringify(makeConfig({ tables: TABLES, ...how })) };
  const cwd = folderWith({ "products.csv": PRODUCTS, ...config, ...files });
  const ended = await sidejoin(["run", "-q", ...(Array.isArray(how) ? how : []), ...args.split(" ").filter(Boolean)], {
    cwd,
    input,
  });
  return { ...ended, read: (name = "out.csv") => readFileSync(join(cwd, name)) };
}

test.each([
  ["in a file", { "e.csv": "n, SKU \n1, K-1 \n" }, "-i e.csv", ""],
  ["on standard input", {}, "", "n;sku\r\n1;K-1"],
  ["below a title", { e: "Orders, March\n\nn\tsku\n1\tK-1\n" }, "-i e", ""],
  ["with an unusual delimiter", { "e.csv": "n:sku\n1:K-1\n" }, "-i e.csv --delimiter :", ""],
])("CSV events are read %s", async (_, files, args, input) => {
  const { code, stdout } = await run(files, [...BY_SKU, "--fields", "name"], args, input);
  expect([code, stdout]).toEqual([0, '{"n":"1","sku":"K-1","name":"Café"}\n']);
});

test("NDJSON on standard input may start with a line that has commas", async () => {
  const { code, stdout, stderr } = await run(
    {},
    [...BY_SKU, "--fields", "name"],
    "",
    'starting, please wait\n{"sku":"K-1"}\n',
  );
  expect([code, stdout, JSON.parse(stderr)._input]).toEqual([
    3,
    '{"sku":"K-1","name":"Café"}\n',
    "starting, please wait",
  ]);
});

test("--encoding applies to whichever of the table and the events is not UTF-8", async () => {
  const files = { "e.csv": Buffer.from("sku,città\nK-1,Forlì\n", "latin1") };
  expect(await run(files, BY_SKU, "-i e.csv")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/e\.csv: .*"encoding"/),
  });
  expect((await run(files, [...BY_SKU, "--fields", "name"], "-i e.csv --encoding windows-1252")).stdout).toBe(
    '{"sku":"K-1","città":"Forlì","name":"Café"}\n',
  );
});

test.each(["Cust. No.", "item.sku", "Code [1a]", "codes[0]"])(
  "the header %s wins over reading it as a path",
  async (by) => {
    const steps = [
      { lookup: "products", by, fields: ["maker"] },
      { lookup: "makers", by: "maker", fields: ["name"] },
    ];
    const { stdout } = await run({ "e.csv": `${by.toUpperCase()}\nK-1\n` }, { steps }, "-i e.csv");
    expect(JSON.parse(stdout)).toEqual({ [by]: "K-1", maker: "7", name: "Acme" });
  },
);

test("a by that is neither a column nor written by an earlier step is exit 2, and leaves the output alone", async () => {
  const steps = [
    { lookup: "products", by: "sku" },
    { lookup: "makers", by: "products.maker" },
    { lookup: "makers", by: "selller", into: "s" },
  ];
  const { code, stderr, read } = await run(
    { "e.csv": "sku,seller\nK-1,7\n", "out.csv": "old" },
    { steps },
    "-i e.csv -o out.csv",
  );
  expect([code, stderr, String(read())]).toEqual([
    2,
    'error: e.csv: There is no column "selller". Did you mean "seller"?\n',
    "old",
  ]);
});

test("a reject quotes its record as it came, with its line", async () => {
  const events = Buffer.from(
    `sku,note\nK-1,"two\nlines"\nK-1,a,b\nK-1,\xff\n"${"k".repeat(5000)}",\nK-1,"open\nK-1,last`,
    "latin1",
  );
  const { code, stdout, stderr } = await run({ "e.csv": events }, BY_SKU, "-i e.csv");
  expect([code, splitLines(stdout).length]).toEqual([3, 2]);
  expect(
    splitLines(stderr)
      .map(JSON.parse)
      .map(({ _error, _input }) => [_error.code, _error.line, _input.slice(0, 9)]),
  ).toEqual([
    ["invalid-csv", 4, "K-1,a,b"],
    ["invalid-csv", 5, btoa("K-1,\xff")],
    ["invalid-key", 6, '"kkkkkkkk'],
    ["invalid-csv", 7, 'K-1,"open'],
  ]);
});

test.each([
  ["utf8", ";"],
  ["utf16le", "\t"],
])(
  "the output keeps the input's delimiter, line ends and %s BOM, and has the table's columns",
  async (encoding, mark) => {
    const textOf = (...lines) => Buffer.from(`\ufeff${lines.join("\r\n").replaceAll("|", mark)}\r\n`, encoding);
    const { read } = await run(
      { "e.csv": textOf("sku|qty", "X-0|-1,5", "K-1|") },
      { steps: [{ lookup: "products", by: "sku", into: "p", status: "s" }] },
      "-i e.csv -o out.csv",
    );
    expect(read()).toEqual(textOf("sku|qty|p.sku|p.name|p.maker|s", "X-0|-1,5||||missing", "K-1||K-1|Café|7|found"));
  },
);

test("without events, or without a match, the header is still whole", async () => {
  const header = "sku,sku_products.sku,sku_products.name,sku_products.maker\n";
  expect((await run({}, BY_SKU, "--format csv", "sku\n")).stdout).toBe(header);
  expect((await run({}, BY_SKU, "--format csv", '{"sku":1}\n')).stdout).toBe(`${header}1,,,\n`);
});

test("a spreadsheet formula is written as text, and numbers stay numbers", async () => {
  const cells = ["=1+1", "+49 30 1", "-a", "@x", " =1", "\t1", "＝1", "-1-1", "-5.20", "+7", "a=1", -3, ""];
  const { stdout } = await run({}, { steps: [] }, "--format csv", ndjson(cells.map((cell) => ({ "=a": cell }))));
  expect(splitLines(stdout)).toEqual([
    "'=a",
    ...cells.slice(0, 8).map((cell) => `'${cell}`),
    "-5.20",
    "+7",
    "a=1",
    "-3",
    '""',
  ]);
});

test("a decimal point among semicolons draws a warning, unless it was asked for", async () => {
  const tables = { t: { source: { type: "file", path: "t.csv" }, key: "id", types: { n: "number" } } };
  const config = JSON.stringify({ tables, pipelines: { p: { steps: [{ lookup: "t", by: "id", fields: ["n"] }] } } });
  const cwd = folderWith({ "sidejoin.json": config, "t.csv": "id;n\n1;1.000,50\n", "in.csv": "id;x\n1;a\n" });
  const run = (flags) => sidejoin(`run -q -i in.csv --format csv ${flags}`.trim(), { cwd });
  expect(await run("")).toMatchObject({
    stdout: "id;x;n\n1;a;1000.50\n",
    stderr: expect.stringContaining("--decimal"),
  });
  expect(await run("--decimal .")).toMatchObject({ stdout: "id;x;n\n1;a;1000.50\n", stderr: "" });
  expect(await run("--decimal ,")).toMatchObject({ stdout: "id;x;n\n1;a;1000,50\n", stderr: "" });
});

test("columns, delimiter, decimal and bom shape the output", async () => {
  const output = {
    type: "file",
    path: "out.csv",
    columns: ["b.x", "b", "none"],
    delimiter: ";",
    decimal: ",",
    bom: true,
  };
  const { read } = await run({}, { steps: [], output }, "", '{"a":1, "b":{"x":1.10,"y":[1]}}\n');
  expect(String(read())).toBe('\ufeffb.x;b;none\n1,10;"{""x"":1.10,""y"":[1]}";\n');
});

test("-o keeps how the pipeline's CSV is spelled, and a column that never comes draws a warning", async () => {
  const output = { type: "file", path: "other.csv", columns: ["a", "b"], delimiter: ";", decimal: "," };
  const { read, stderr } = await run({}, { steps: [], output }, "-o out.csv --bom", '{"a":1.5,"B":1}\n');
  expect([String(read()), stderr]).toEqual([
    "\ufeffa;b\n1,5;\n",
    `warning: No result had "b", of the output's columns. Check the spelling.\n`,
  ]);
});

test("two fields that flatten to one name both keep their values", async () => {
  expect((await run({}, { steps: [] }, "--format csv", '{"a.b":"-1,50 €","a":{"b":2}}')).stdout).toBe(
    'a.b,a.b_2\n"-1,50 €",2\n',
  );
});

test.each(["out.csv", "out.csv.gz"])("a field that comes after the header widens %s", async (name) => {
  const events = [...Array.from({ length: 30_000 }, () => ({ a: 'x,"\n' })), { late: { b: 1 }, a: 2 }];
  const { code, read } = await run({ "e.ndjson": ndjson(events) }, { steps: [] }, `-i e.ndjson -o ${name}`);
  const text = String(name.endsWith("gz") ? gunzipSync(read(name)) : read(name));
  expect([code, text === `a,late.b\n${'"x,""\n",\n'.repeat(30_000)}2,1\n`]).toEqual([0, true]);
});

test("a live pipe gets each row at once, and a field that its header lacks is an error", async () => {
  const { child, seen, ended } = launch(["run", "-q", "--format", "csv", ...BY_SKU, "--fields", "name"], {
    cwd: folderWith({ "products.csv": PRODUCTS }),
  });
  child.stdin.write('{"sku":"K-1"}\n');
  await expect.poll(() => seen.stdout).toBe("sku,name\nK-1,Café\n");
  child.stdin.write('{"sku":"K-1","late":1}\n');
  expect(await ended).toMatchObject({ code: 1, stderr: expect.stringContaining('A result has the field "late"') });
});

test.each([
  ["-i in/*.csv -o in/a.csv", "in/a.csv is the input, and so cannot be the output too."],
  ["-o out.parquet", "-o would be Parquet, which sidejoin does not write."],
  ["-o s3://b/out.csv", "-o must be a local file"],
  ["-i hdfs://namenode/a", "-i cannot be hdfs://. Use webhdfs://"],
])("%s is refused", async (args, problem) => {
  expect(await run({ "in/a.csv": "sku\n1\n" }, BY_SKU, args)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(problem),
  });
});

test("csv-parse reads back what is written", () => {
  const text = fc.string({ unit: fc.constantFrom(...'x é😀\\",;\n{]') });
  const value = fc.oneof(text, fc.constant(null), fc.integer(), fc.boolean(), fc.array(text));
  const event = fc.record({ a: value, 'b"': fc.record({ c: value, d: value }), e: value }, { requiredKeys: ["a"] });
  return forAll(300, [fc.array(event, { minLength: 1 }), fc.constantFrom(",", ";")], (events, delimiter) => {
    const writer = new CsvWriter({ delimiter, lineEnd: "\n", decimalMark: "." }, {});
    const rows = String(writer.rows(Buffer.from(events.map((one) => `${JSON.stringify(one, null, " ")}\n`).join(""))));
    const cellOf = (one, name) => {
      const found = name.split(".").reduce((parent, member) => parent?.[member], one) ?? "";
      return Array.isArray(found)
        ? expect.toSatisfy((cell) => JSON.stringify(JSON.parse(cell)) === JSON.stringify(found))
        : String(found);
    };
    expect(parseCsv(writer.header() + rows, { delimiter })).toEqual([
      writer.names,
      ...events.map((one) => writer.names.map((name) => cellOf(one, name))),
    ]);
  });
});

test.each([
  [undefined, "'=1+1"],
  [false, "=1+1"],
])("with escapeFormulas: %s, a formula is written as %s", async (escapeFormulas, cell) => {
  const output = { type: "file", path: "-", format: "csv", escapeFormulas };
  const cwd = folderWith({ "sidejoin.json": JSON.stringify({ pipelines: { p: { steps: [], output } } }) });
  expect((await sidejoin("run -q", { cwd, input: '{"a":"=1+1"}\n' })).stdout).toBe(`a\n${cell}\n`);
});
