// The contract suite for every store. A store's test file runs this suite, and adds its own special cases.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { isMissing, startServer } from "../servers/index.js";
import { findRows, inline, makeConfig, start } from "../support/app.js";
import { makeCertificate } from "../support/certificate.js";
import { ManualClock } from "../support/clock.js";
import { sidejoin } from "../support/command.js";
import { fileWith, folderWith, ndjson, splitLines } from "../support/files.js";

export const PASSWORD = "hunter2+/%";

const ODD_KEYS = [
  "a",
  `a'b"c`,
  "50%",
  "a/b",
  "a,b",
  "a*",
  "😀",
  "back\\slash",
  " a b",
  "耳机",
  "+?x=1&y#",
  "42",
  "'); DROP TABLE things; --",
];
const ABSENT_KEYS = ["A", "a ", "5_%", "%", "*", "42.0", "042", "🙂", "a\0", "x".repeat(600)];
const thing = (id, rest) => `{"id":${JSON.stringify(id)},${rest}}`;
const plain = (id) => thing(id, `"big":1,"price":0.25,"at":null,"name":${JSON.stringify(id)},"ok":null`);

/** Each table's options, and its rows as every store must return them. */
const TABLES = {
  things: {
    options: {
      key: "id",
      columns: ["id", "big", "price", "at", "name", "ok"],
      types: { big: "integer", price: "number", at: "timestamp", ok: "boolean" },
    },
    rows: [
      thing(
        "exact",
        '"big":9007199254740993,"price":1234567890123456.10,"at":"2024-03-31T01:30:00.12Z","name":"Café 耳 😀 \\"q\\"\\n","ok":true',
      ),
      thing("empty", '"big":-9223372036854775808,"price":null,"at":"1999-12-31T23:59:59Z","name":"","ok":false'),
      ...ODD_KEYS.map(plain),
    ],
  },
  // Enough rows for a scan to take several pages.
  pairs: {
    options: { key: ["shop", "sku"], columns: ["shop", "sku", "name"], types: { shop: "integer" } },
    rows: Array.from(
      { length: 12_000 },
      (_, i) => `{"shop":${i % 100},"sku":"s${Math.floor(i / 100)}","name":"n${i}"}`,
    ),
  },
  offers: {
    options: { key: "id", columns: ["id", "n"], types: { id: "integer", n: "integer" }, many: true, orderBy: "n" },
    rows: [...Array.from({ length: 2500 }, (_, n) => `{"id":1,"n":${n}}`), '{"id":2,"n":0}'],
  },
};

const configFile = (config) => fileWith("sidejoin.json", JSON.stringify(config));

/** Runs `sidejoin import` on some text. */
export function importText(table, name, text, env) {
  return sidejoin(["import", "t", fileWith(name, text), "-c", configFile({ tables: { t: table } })], { env });
}

export const check = (table) => sidejoin(["check", "-c", configFile({ tables: { t: table } })]);

/**
 * `store` has `server`, the server's name; `sourceOf(server, table, key)`; optionally `create(server)`, which creates
 * the empty tables; and flags for its capabilities. `more` adds tests, and gets a function that returns the server.
 */
export function describeStore(title, store, more = () => {}) {
  describe.skipIf(isMissing(store.server))(title, () => {
    let server;
    const names = Object.keys(TABLES).filter((name) => name !== "offers" || store.hasMany);
    const tableOf = (name, options) => ({
      source: {
        ...store.sourceOf(server, name, [TABLES[name].options.key].flat()),
        password: store.takesNoPassword ? undefined : PASSWORD,
      },
      ...TABLES[name].options,
      requests: { timeout: "1m" },
      ...options,
    });

    async function fill(name) {
      const { rows } = TABLES[name];
      expect(await importText(tableOf(name), "rows.ndjson", rows.join("\n"), { TZ: "Asia/Kolkata" })).toMatchObject({
        code: 0,
        stderr: expect.stringMatching(`^Wrote ${rows.length.toLocaleString("en")} rows to .* in \\S+\\.\n$`),
      });
    }

    beforeAll(async () => {
      server = await startServer(store.server, { password: PASSWORD });
      await store.create?.(server);
      for (const name of names) {
        if (store.isReadOnly) writeFileSync(join(server.folder, name), TABLES[name].rows.join("\n"));
        else await fill(name);
      }
    });
    afterAll(() => server?.stop());

    test.skipIf(store.isReadOnly)("importing the same rows again adds none", async () => {
      const name = store.hasMany ? "offers" : "things";
      await fill(name);
      const { tableStats } = await start({
        tables: { t: tableOf(name, { mode: "preload" }) },
        steps: [{ lookup: "t", by: "k" }],
      });
      expect(tableStats().rows).toBe(TABLES[name].rows.length);
    });

    describe.each(store.isReadOnly ? ["lookup"] : ["lookup", "preload"])("in %s mode", (mode) =>
      describeReads(store, (name, more) => tableOf(name, { mode, ...more })),
    );
    test.skipIf(store.isReadOnly)("a reload sees what was written since", async () => {
      const table = tableOf("things", { mode: "preload" });
      const { app, pipeline } = await start({ tables: { t: table }, steps: [{ lookup: "t", by: "k" }] });
      await importText(table, "rows.ndjson", plain("reloaded"));
      expect((await pipeline.enrich({ k: "reloaded" })).t).toBeNull();
      await app.reload("t");
      expect((await pipeline.enrich({ k: "reloaded" })).t.name).toBe("reloaded");
    });
    if (!store.isReadOnly) describeWrites(store, tableOf);
    more(() => server);
    describeOutages(store, tableOf, () => server);
  });
}

function describeReads(store, tableOf) {
  test.each(["UTC", "America/Los_Angeles"])("rows are exact, and odd keys stay text, with TZ=%s", async (TZ) => {
    const { rows } = TABLES.things;
    const keys = [...ABSENT_KEYS, ...rows.map((row) => JSON.parse(row).id), 42];
    const config = configFile(
      makeConfig({ tables: { t: tableOf("things") }, steps: [{ lookup: "t", by: "k", into: "k" }] }),
    );
    const { code, stdout } = await sidejoin(["run", "-c", config], {
      input: ndjson(keys.map((k) => ({ k }))),
      env: { TZ },
    });
    expect(splitLines(stdout)).toEqual(
      [...ABSENT_KEYS.map(() => "null"), ...rows, plain("42")].map((row) => `{"k":${row}}`),
    );
    expect(code).toBe(0);
  });

  test("a composite key matches whole, and one that fits no row spares its batch", async () => {
    const rows = TABLES.pairs.rows.filter((_, i) => i % 19 === 0);
    const absent = [
      ["s1", 1],
      ["1x", "s1"],
      [10n ** 30n, "s1"],
      [1.5, "s1"],
      [1, "S1"],
      [100, "s1"],
    ];
    const keys = rows.map((row) => JSON.parse(row)).map(({ shop, sku }) => [shop, sku]);
    expect(await findRows(tableOf("pairs"), ...absent, ...keys)).toEqual([...absent.map(() => "null"), ...rows]);
  });

  test.runIf(store.hasMany)("many gives all of a key's rows, in order", async () => {
    const { rows } = TABLES.offers;
    expect(await findRows(tableOf("offers"), 1, 2, 3)).toEqual([`[${rows.slice(0, -1)}]`, `[${rows.at(-1)}]`, "[]"]);
  });

  test("caseless matches, or is refused at the start", async () => {
    const table = tableOf("things", { match: "caseless" });
    const rows = findRows(table, " A'B\"C ", "A B", "B");
    if (table.mode === "preload" || store.supportsCaseless)
      expect(await rows).toEqual([plain(`a'b"c`), plain(" a b"), "null"]);
    else await expect(rows).rejects.toThrow("cannot be caseless in lookup mode");
  });
}

function describeWrites(store, tableOf) {
  test("a later row replaces an earlier one, nulls included", async () => {
    const csv = "id,big,price,at,name,ok\nnew/*,1,1.50,,old,yes\nnew/*,2,2.50,2024-01-01 08:00+08:00,,no\n";
    expect(await importText(tableOf("things"), "rows.csv", csv)).toMatchObject({ code: 0 });
    expect(await findRows(tableOf("things"), "new/*")).toEqual([
      thing("new/*", '"big":2,"price":2.50,"at":"2024-01-01T00:00:00Z","name":null,"ok":false'),
    ]);
  });

  test("output: table writes results, and rejects those that it cannot", async () => {
    const tables = { names: inline([{ id: 1, name: "kettle" }]), pairs: tableOf("pairs") };
    const steps = [{ lookup: "names", by: "n", fields: ["name"] }];
    const config = configFile(makeConfig({ tables, steps, output: { type: "table", table: "pairs" } }));
    const stats = join(folderWith(), "stats.json");
    const input = ndjson([
      { shop: 500, sku: "out", n: 1 },
      { shop: 500, n: 1 },
      { shop: "five", sku: "out", n: 1 },
    ]);
    const { code, stdout, stderr } = await sidejoin(["run", "-c", config, "--stats", stats], { input });
    expect({ code, stdout }).toEqual({ code: 3, stdout: "" });
    expect(
      splitLines(stderr)
        .slice(0, 2)
        .map((line) => JSON.parse(line)._error),
    ).toMatchObject([2, 3].map((line) => ({ code: "output-failed", line })));
    expect(stderr).toContain("1 processed, 2 rejected");
    expect(await findRows(tableOf("pairs"), [500, "out"])).toEqual(['{"shop":500,"sku":"out","name":"kettle"}']);
  });

  test("a result whose _op is delete deletes its row, inserts none, and keeps its place among the writes", async () => {
    const config = configFile(makeConfig({ tables: { t: tableOf("things") }, output: { type: "table", table: "t" } }));
    const keys = ["gone", "schema", "gone/*", "Kept", "kept", "back", "never"];
    const input = ndjson([
      ...keys.slice(0, -1).map((id) => ({ id, big: 1, _op: "insert" })),
      ...keys.filter((id) => id !== "kept").map((id) => ({ id, _op: "delete" })),
      { id: "back", big: 2, _op: "upsert" },
    ]);
    expect(await sidejoin(["run", "-q", "-c", config], { input })).toMatchObject({ code: 0, stderr: "" });
    const rows = await findRows(tableOf("things"), ...keys);
    expect(rows.map((row) => JSON.parse(row)?.big)).toEqual([
      undefined,
      undefined,
      undefined,
      undefined,
      1,
      2,
      undefined,
    ]);
  });

  test("import deletes by a composite key, and without columns stores no _op", async () => {
    const table = tableOf("pairs", { columns: undefined });
    const csv = "shop,sku,name,_op\n600,a,x,insert\n600,b,y,insert\n600,a,,delete\n";
    expect(await importText(table, "rows.csv", csv)).toMatchObject({ code: 0 });
    expect(await findRows(table, [600, "a"], [600, "b"])).toEqual(["null", '{"shop":600,"sku":"b","name":"y"}']);
  });

  test.runIf(store.hasMany)(
    "with many, a delete removes the row that it gives, or with only a key all of them",
    async () => {
      const csv = "id,n,_op\n7,1,\n7,2,\n8,1,\n8,2,\n7,1,delete\n8,,delete\n8,3,\n";
      expect(await importText(tableOf("offers"), "rows.csv", csv)).toMatchObject({ code: 0 });
      expect(await findRows(tableOf("offers"), 7, 8)).toEqual(['[{"id":7,"n":2}]', '[{"id":8,"n":3}]']);
    },
  );

  test("check shows a row", async () => {
    expect(await check(tableOf("pairs"))).toEqual({
      code: 0,
      stdout: expect.stringMatching(/\nt: ok, lookup from .*\n {2}\{"shop":\d+,"sku":"\w+","name":"\w+"\}\n$/),
      stderr: "",
    });
  });
}

function describeOutages(store, tableOf, getServer) {
  const socketCount = () => process.getActiveResourcesInfo().filter((kind) => kind.startsWith("TCP")).length;

  test("a server that hangs, and one that dies, gives stale, fallback or failed, and work resumes", async () => {
    const server = getServer();
    const socketsBefore = socketCount();
    const clock = new ManualClock();
    const table = tableOf("things", { staleIfError: "1h", fallback: "spare", requests: { retries: 0 } });
    const tables = { t: table, spare: inline([{ id: "50%" }]) };
    const steps = [{ lookup: "t", by: "k", status: "status", onError: "pass" }];
    const { app, pipeline, warnings } = await start({ tables, steps, clock });
    const statuses = async (...keys) =>
      (await pipeline.enrichAll(keys.map((k) => ({ k })))).map(({ status }) => status);
    const all = () => statuses("a", "50%", "a,b", "absent");

    for (const [stop, bringBack] of [
      [server.freeze, server.thaw],
      [server.kill, server.restart],
    ]) {
      await clock.advance("2h");
      expect(await statuses("a", "absent")).toEqual(["found", "missing"]);
      await clock.advance("11m");
      await stop();
      for (let round = 0; round < 7; round++) {
        const during = all();
        await clock.advance("5s");
        expect(await during).toEqual(["stale", "fallback", "failed", "failed"]);
      }
      await bringBack();
      await expect
        .poll(() => clock.advance("1s").then(all), { timeout: 60_000, interval: 200 })
        .toEqual(["found", "found", "found", "missing"]);
    }
    await app.close();
    await expect.poll(socketCount).toBeLessThanOrEqual(socketsBefore);
    expect(warnings.join()).toMatch(/allows one request a second.*has recovered/);
    expect(warnings.join()).not.toContain("hunter2");
  }, 240_000);

  test.runIf(store.hasPassword)("a wrong password fails, and appears nowhere in the error", async () => {
    const table = tableOf("things");
    table.source.password = "wrong-hunter2";
    const error = await findRows(table, 1).catch((error) => error);
    expect(error.message).toMatch(/password|denied/i);
    expect(inspect(error, { depth: null })).not.toContain("hunter2");
  });

  test.runIf(store.hasPassword)(
    "TLS trusts the authority that it is given, and no other, for the host that is named",
    async () => {
      const certificate = makeCertificate("DNS:localhost");
      const own = await startServer(store.server, { password: PASSWORD, tls: certificate });
      onTestFinished(own.stop);
      await store.create?.(own);
      const url = own.url.replace(`127.0.0.1:${own.port}`, `localhost:${own.securePort ?? own.port}`);
      const tableWith = (tls, host = "localhost") => ({
        source: {
          ...store.sourceOf({ url: url.replace("localhost", host) }, "things", ["id"]),
          password: PASSWORD,
          tls,
        },
        key: "id",
      });
      expect(await findRows(tableWith({ ca: certificate.cert }), 1)).toEqual(["null"]);
      await expect(findRows(tableWith(true), 1)).rejects.toThrow(/self.signed certificate/);
      await expect(findRows(tableWith({ ca: certificate.cert }, "127.0.0.1"), 1)).rejects.toThrow(
        /IP: 127.0.0.1 is not in/,
      );
    },
  );
}
