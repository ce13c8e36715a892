// Takes the status page's screenshots in docs/images, after a minute of synthetic traffic. Needs Chromium and Redis.
import { spawn } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { Redis } from "ioredis";
import { startServer } from "../test/servers/index.js";
import { launchBrowser } from "../test/support/browser.js";

const SECONDS = 63;
const pathOf = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));
const below = (limit) => Math.floor(Math.random() * limit);
const ids = Array.from({ length: 50_000 }, (_, id) => id);

const cwd = mkdtempSync(join(tmpdir(), "sidejoin-screenshot-"));
const redis = await startServer("redis");
const client = new Redis(redis.url);
await client.mset(ids.flatMap((id) => [`product:${id}`, `{"name":"Kettle","price":24.50}`]));
client.disconnect();
writeFileSync(
  join(cwd, "shops.csv"),
  `id,city\n${ids
    .slice(0, 800)
    .map((id) => `${id},Berlin\n`)
    .join("")}`,
);
writeFileSync(join(cwd, "rates.csv"), "currency,rate\nEUR,1.10\nGBP,1.30\n");
writeFileSync(
  join(cwd, "sidejoin.yaml"),
  `tables:
  products: { source: { type: redis, url: "${redis.url}", keyTemplate: "product:{id}" }, key: id }
  shops: { source: { type: file, path: shops.csv }, key: id }
  rates: { source: { type: file, path: rates.csv }, key: currency, types: { rate: number }, reload: { every: 20s } }
pipelines:
  orders:
    steps:
      - { lookup: products, by: sku, into: product }
      - { lookup: shops, by: shop_id, fields: [city] }
      - { lookup: rates, by: currency, fields: { rate: fx_rate } }`,
);
const sidecar = spawn(process.execPath, [pathOf("dist/cli/main.js"), "serve", "--port", "0", "--grpc-port", "false"], {
  cwd,
});
process.on("exit", () => sidecar.kill());
const { http } = JSON.parse((await createInterface({ input: sidecar.stderr })[Symbol.asyncIterator]().next()).value);
const browser = await launchBrowser();
const page = await browser.newPage({ viewport: { width: 1180, height: 600 }, deviceScaleFactor: 1.5 });
await page.goto(http);

const endMs = Date.now() + SECONDS * 1000;
const orderOf = () => ({
  sku: Math.random() < 0.04 ? -1 : below(below(ids.length)),
  shop_id: below(810),
  currency: "EUR",
});
const traffic = (async () => {
  for (; sidecar.exitCode === null && !page.isClosed(); await sleep(8)) {
    const body = JSON.stringify(Array.from({ length: 150 + 50 * Math.sin(Date.now() / 6000) }, orderOf));
    await (
      await fetch(`${http}/v1/pipelines/orders/enrich`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body,
      })
    ).text();
  }
})();
await sleep(endMs - Date.now() - 10_000);
rmSync(join(cwd, "rates.csv"));
await sleep(10_000);
await page.fill("#try-event", '{"id":9007199254740993,"sku":7,"shop_id":12,"currency":"EUR"}');
await page.click("#try button");
await sleep(500);
for (const colorScheme of ["light", "dark"]) {
  await page.emulateMedia({ colorScheme });
  await page.screenshot({ path: pathOf(`docs/images/status-${colorScheme}.png`), fullPage: true });
}
await browser.close();
await traffic;
await redis.stop();
rmSync(cwd, { recursive: true });
process.exit();
