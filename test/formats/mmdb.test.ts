import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { check } from "../sources/contract.js";
import { findRows, load, tableAt } from "../support/app.js";
import { sidejoin } from "../support/command.js";
import { fileWith, folderWith, ndjson, ROOT, splitLines } from "../support/files.js";

/** Written by mmdb_writer, with the networks 192.0.2.0/24 and 2001:db8::/32. */
const DATABASE = readFileSync(join(ROOT, "test/formats/mmdb/places.mmdb"));
const tableOf = (options, content = DATABASE) =>
  tableAt(fileWith("places.mmdb", content), { key: "network", match: "cidr", ...options });

test("an address finds its network's record, with every digit", async () => {
  const row =
    '{"network":"192.0.2.0/24","country":{"iso_code":"AQ"},"location":{"latitude":-77.85},"big":18446744073709551615,"raw":"AP8="}';
  expect(await findRows(tableOf(), "192.0.2.9", "::ffff:192.0.2.9", "2001:DB8::1")).toEqual([
    row,
    row,
    '{"network":"2001:db8::/32","country":{"iso_code":"BV"}}',
  ]);
});

test("what is no address in the table is a miss", async () => {
  const keys = ["192.0.3.1", "192.0.2", "192.0.2.999", "0192.0.2.1", "192.0.0.0/8", "", null];
  expect(await findRows(tableOf(), ...keys)).toEqual(keys.map(() => "null"));
});

test("columns picks from a record, and check shows a row", async () => {
  const table = tableOf({ columns: ["country.iso_code"] });
  expect((await findRows(table, null, "192.0.2.9"))[1]).toBe('{"network":"192.0.2.0/24","country.iso_code":"AQ"}');
  expect(await check(table)).toMatchObject({ code: 0, stdout: expect.stringContaining("AQ") });
});

test("a damaged file does not replace the one that is loaded", async () => {
  const table = tableOf();
  const { app, pipeline } = await load(table);
  writeFileSync(table.source.path, DATABASE.subarray(0, 200));
  await expect(app.reload("t")).rejects.toThrow("is not a whole MaxMind database");
  expect((await pipeline.enrich({ k: "192.0.2.1" })).t.country.iso_code).toBe("AQ");
});

test("it works from flags, on workers", async () => {
  const cwd = folderWith({ "places.mmdb": DATABASE, "in.ndjson": ndjson(Array(50_000).fill({ ip: "2001:db8::7" })) });
  const { stdout } = await sidejoin(
    "run -q -i in.ndjson --table places.mmdb --by ip=network --match cidr --fields country --workers 2",
    { cwd },
  );
  expect(new Set(splitLines(stdout))).toEqual(new Set(['{"ip":"2001:db8::7","country":{"iso_code":"BV"}}']));
});

test("it needs match: cidr", async () => {
  await expect(load(tableOf({ match: "exact" }))).rejects.toThrow(
    "match must be cidr, since an MMDB file holds networks.",
  );
});
