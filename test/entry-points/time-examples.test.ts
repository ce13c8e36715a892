import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createConnection } from "mysql2/promise";
import { expect, onTestFinished, test, vi } from "vitest";
import { resolveIO } from "../../src/cli/flag-io.js";
import { loadConfig } from "../../src/config/load.js";
import { Engine } from "../../src/engine/engine.js";
import { PipelineRun } from "../../src/engine/pipeline-run.js";
import { compilePlan } from "../../src/engine/plan.js";
import { isMissing, MYSQL, startServer } from "../servers/index.js";
import { watch } from "../support/changes.js";
import { ManualClock } from "../support/clock.js";
import { launch, sidejoin } from "../support/command.js";
import { fileWith, folderWith, ndjson, ROOT, splitLines } from "../support/files.js";
import { createClient } from "../support/sidecar.js";

const pathOf = (name) => join(ROOT, "examples", name);

async function serve(example, env) {
  const { seen } = launch("serve --port 0 --grpc-port false", { cwd: pathOf(example), env });
  await expect.poll(() => seen.stderr).toContain("Ready.");
  return createClient(JSON.parse(splitLines(seen.stderr)[0]).http);
}

test("examples/rates: each order has the rate of its time", async () => {
  const { stdout, code } = await sidejoin("run", { cwd: pathOf("rates") });
  expect([code, splitLines(stdout).map((line) => JSON.parse(line).worth)]).toEqual([0, [228, 50, 238]]);
  const { send } = await serve("rates");
  const { body } = await send(
    "/v1/tables/rates/rows?asOf=11:50",
    JSON.stringify(["USD", "Euro", "Yen"].map((currency) => ({ currency }))),
  );
  expect(JSON.parse(body).map(({ rate }) => rate)).toEqual([99, 119, 1]);
});

test("examples/coins: each trade is valued to the last digit", async () => {
  const { stdout, code } = await sidejoin("run", { cwd: pathOf("coins") });
  expect([code, splitLines(stdout).map((line) => line.slice(line.indexOf('"price"')))]).toEqual([
    0,
    [
      '"price":67104.35,"exact":490.6972041575,"dollars":490.70}',
      '"price":3024.10,"exact":3024.10000000000000907230,"dollars":3024.10}',
      '"price":null,"exact":null,"dollars":null}',
    ],
  ]);
});

test("examples/rooms: a comment waits for its room", async () => {
  const { send, status } = await serve("rooms", { STATE: folderWith() });
  const [comment, lobby, attic] = Array.from(
    readFileSync(pathOf("rooms/README.md"), "utf8").matchAll(/^post (\S+) '(.*?)'/gm),
    ([, path, body]) =>
      () =>
        send(`/v1/${path}`, body),
  );
  const reply = comment();
  await expect.poll(async () => (await status()).tables.rooms.waiting).toBe(1);
  await lobby();
  expect([await watch(reply)(), (await status()).tables.rooms.waiting]).toEqual(["waiting", 1]);
  await attic();
  expect(JSON.parse((await reply).body).room.name).toBe("lobby");
});

test.skipIf(isMissing(MYSQL))(
  "examples/prices: a trade gets the price of its time, once, through the cache",
  async () => {
    const server = await startServer(MYSQL, { password: "secret" });
    onTestFinished(server.stop);
    const url = server.url.replace("@", ":secret@");
    const database = await createConnection({ uri: url, multipleStatements: true, allowPublicKeyRetrieval: true });
    onTestFinished(() => database.end());
    await database.query(readFileSync(pathOf("prices/schema.sql"), "utf8"));
    vi.stubEnv("MYSQL_URL", url);
    const [clock, config] = [new ManualClock(), await loadConfig(pathOf("prices/sidejoin.yaml"))];
    const engine = new Engine(compilePlan(config), { clock, warn: (message) => expect.fail(message) });
    await engine.open(["trades"]);
    onTestFinished(() => engine.close());

    const at = (time) => `2026-03-02T${time}:00Z`;
    const reach = (time) => clock.advance(Date.parse(at(time)) - clock.wallTime());
    const price = (time, value) =>
      reach(time).then(() => database.query("INSERT INTO prices VALUES ('ACME', ?, ?)", [`2026-03-02 ${time}`, value]));
    const trade = async (id, time) => {
      const input = fileWith("trades.ndjson", ndjson([{ id, symbol: "ACME", at: at(time) }]));
      const run = await PipelineRun.open(
        engine,
        "trades",
        resolveIO({ input }, engine.plan, engine.pipeline("trades").plan),
      );
      await run.execute({ write: (lines) => expect.fail(String(lines)), close: async () => {} });
    };
    await price("10:00", "1.00");
    await reach("10:01").then(() => trade(1, "10:01"));
    await price("10:02", "2.00");
    await reach("10:03").then(() => trade(2, "10:03"));
    await price("10:04", "4.00");
    await trade(3, "10:03");
    await trade(4, "10:03");

    const [rows] = await database.query("SELECT id, price FROM priced_trades ORDER BY id");
    expect(rows.map(Object.values)).toEqual([
      [1, "1.00"],
      [2, "2.00"],
      [3, "2.00"],
      [4, "2.00"],
    ]);
    expect(engine.stats().tables.prices).toMatchObject({ requests: 3, cacheHits: 1 });
  },
);
