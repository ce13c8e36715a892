import { BlockList } from "node:net";
import fc from "fast-check";
import { expect, test } from "vitest";
import { enrich, findRows, inline, load } from "../support/app.js";
import { forAll } from "../support/property.js";

const tableOf = (...networks) =>
  inline(
    networks.map((id) => ({ id })),
    { match: "cidr" },
  );
const findNetworks = async (table, ...keys) =>
  (await findRows(table, ...keys)).map((row) => JSON.parse(row)?.id ?? null);

test.each([
  ["10.1.2.3", "10.1.2.3"],
  ["10.1.2.4", "10.1.0.0/17"],
  [" 10.1.128.0 ", "10.0.0.0/8"],
  ["11.0.0.0", "0.0.0.0/0"],
  ["::ffff:10.1.2.3", "10.1.2.3"],
  ["::FFFF:a01:204", "10.1.0.0/17"],
  ["192.0.2.77", "::ffff:192.0.2.9/120"],
  ["10.1.0.0/16", "10.0.0.0/8"],
  ["2001:DB8:0:0::1%eth0", "2001:db8::/32"],
  ["2001:db9::", null],
  ["::10.1.2.3", null],
  ...["010.1.2.3", "10.1.2", "10.1.2.3.", "10.1.2.256", "10.1.2.3/33", 167838211, "", "-", null].map((key) => [
    key,
    null,
  ]),
])("%j is in %s", async (key, network) => {
  const table = tableOf("0.0.0.0/0", "10.1.2.3", "10.0.0.0/8", "10.1.0.0/17", "2001:db8::/32", "::ffff:192.0.2.9/120");
  expect(await findNetworks(table, key)).toEqual([network]);
});

test("the match is the smallest network that Node's BlockList finds the address in", () => {
  const few = (...values) => fc.constantFrom(...values);
  const v4 = fc.array(few(0, 1, 128, 255), { minLength: 4, maxLength: 4 }).map((parts) => parts.join("."));
  const v6 = fc
    .array(few("0", "1", "8000"), { minLength: 7, maxLength: 7 })
    .map((parts) => `2001:${parts.join(":")}`.replace(/(:0)+:/, "::"));
  const networks = fc.array(fc.oneof(fc.tuple(v4, fc.nat(32)), fc.tuple(v6, fc.nat(128))), {
    minLength: 1,
    maxLength: 40,
    size: "max",
  });
  const familyOf = (address) => (address.includes(":") ? "ipv6" : "ipv4");
  const holds = ([network, bits], address) => {
    const list = new BlockList();
    list.addSubnet(network, bits, familyOf(network));
    return familyOf(network) === familyOf(address) && list.check(address, familyOf(address));
  };
  return forAll(100, [networks, fc.array(fc.oneof(v4, v6), { minLength: 20 })], async (all, addresses) => {
    const byLength = all.toSorted((a, b) => a[1] - b[1]);
    expect(await findNetworks(tableOf(...all.map((one) => one.join("/"))), ...addresses)).toEqual(
      addresses.map((address) => byLength.findLast((one) => holds(one, address))?.join("/") ?? null),
    );
  });
});

test("in a key of several columns the last is the network, and many gives its rows alone", async () => {
  const rows = [
    ["a", "10.0.0.0/8"],
    ["a", "10.1.0.0/16"],
    ["a", "10.1.0.1/16"],
    ["b", "10.0.0.0/8"],
  ];
  const t = inline(
    rows.map(([site, id], n) => ({ site, id, n })),
    { key: ["site", "id"], match: "cidr", many: true },
  );
  const steps = [{ lookup: "t", by: ["site", "ip"], fields: ["n"], explode: true, how: "inner" }];
  const { lines } = await enrich(
    { tables: { t }, steps },
    ...[..."abc"].map((site) => `{"site":"${site}","ip":"10.1.1.1"}`),
  );
  expect(lines.map((line) => JSON.parse(line).n)).toEqual([1, 2, 3]);
});

test("a row whose key is no network is a bad row, and a repeated network draws a warning", async () => {
  await expect(load(tableOf("10.0.0.0/8", "10.0.0/24"))).rejects.toThrow(
    'source.rows[1]: The column "id" holds "10.0.0/24", which is not a network such as 10.0.0.0/8 or 2001:db8::/32.',
  );
  expect((await load(tableOf("2001:db8::/32", "2001:0DB8::7/32"))).warnings[0]).toContain('such as "2001:db8::/32"');
});
