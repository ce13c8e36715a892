import { rmSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { isMissing, startServer } from "../servers/index.js";
import { isToolMissing } from "../servers/tools.js";
import { inline, makeConfig, tableAt } from "../support/app.js";
import { launchBrowser } from "../support/browser.js";
import { FakeSource } from "../support/fake-source.js";
import { fileWith } from "../support/files.js";
import { useKafka } from "../support/kafka.js";
import { launchSidecar, readMetric } from "../support/served.js";
import { ENRICH, serve } from "../support/sidecar.js";
import { serve as serveWeb } from "../support/web.js";

const HOSTILE = `<img src=x onerror="document.title='owned'"></script>&amp;`;
const PLAIN = { tables: { t: inline([{ id: 9007199254740993n, name: HOSTILE }]) }, steps: [{ lookup: "t", by: "k" }] };

function keepSending(server, k) {
  const timer = setInterval(() => server.send(ENRICH, JSON.stringify({ k })).catch(() => {}), 50);
  onTestFinished(() => clearInterval(timer));
}

describe.skipIf(isToolMissing("chromium"))("the status page", () => {
  let browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser?.close());

  async function visit({ url }, options) {
    const page = await browser.newPage(options);
    onTestFinished(() => page.close());
    const troubles = [];
    page.on("pageerror", (error) => troubles.push(error.message));
    page.on("console", (message) => /Content Security Policy/.test(message.text()) && troubles.push(message.text()));
    page.on("request", (request) => request.url().startsWith(url) || troubles.push(request.url()));
    await page.goto(url);
    return { page, troubles, shows: (selector) => expect.poll(() => page.locator(selector).first().innerText()) };
  }

  test("hostile names and errors stay text", async () => {
    const source = () => Promise.reject(new Error(HOSTILE));
    const server = await serve({
      tables: { [HOSTILE]: { source, key: "id", requests: { retries: 0 } } },
      pipelines: { [HOSTILE]: { steps: [{ lookup: HOSTILE, by: "k" }] } },
    });
    const { page, troubles, shows } = await visit(server);
    await page.fill("#try-event", '{"k":1}');
    await page.click("#try button");
    await shows("#try-status").toContain("503");
    for (const selector of ["#pipelines h2", ".step b", "#tables td", "#tables td:last-child"])
      await shows(selector).toContain(HOSTILE);
    await shows("#try-result").toContain("<img src=x");
    expect([await page.title(), await page.locator("img").count(), troubles]).toEqual(["sidejoin", 0, []]);
  });

  test("an event is tried with all its digits, and the counters and charts follow", async () => {
    const server = await serve(PLAIN);
    const { page, troubles, shows } = await visit(server);
    await shows("#phase").toBe("ready");
    await page.fill("#try-event", '{"k":9007199254740993,"n":1.10}');
    await page.click("#try button");
    await shows("#try-result").toBe(
      `{\n  "k": 9007199254740993,\n  "n": 1.10,\n  "t": {\n    "id": 9007199254740993,\n    "name": ${JSON.stringify(HOSTILE)}\n  }\n}`,
    );
    await shows(".step").toContain("100% matched");
    await expect.poll(() => page.locator("path.line[d^=M]").count()).toBe(3);
    await server.stop();
    await shows("#phase").toBe("not answering");
    expect(troubles).toEqual([]);
  });

  test("it asks for the token, and follows the colour scheme", async () => {
    const { page, shows } = await visit(await serve({ ...PLAIN, server: { token: "s3cret" } }), {
      colorScheme: "dark",
    });
    await shows("#phase").toBe("locked");
    await page.fill("#token", "wrong");
    await page.keyboard.press("Enter");
    await shows("#sign-in-error").toBe("That token is wrong.");
    await page.fill("#token", "s3cret");
    await page.keyboard.press("Enter");
    await shows("#tables td").toContain("its inline rows");
    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const dark = await background();
    await page.emulateMedia({ colorScheme: "light" });
    expect([dark, await background()]).toEqual(["rgb(14, 17, 23)", "rgb(245, 246, 248)"]);
    await page.click("#openapi");
    await shows("body").toContain('"openapi":"3.1.0"');
  });

  test("keys that a stale table lacks are not matches, and past staleIfError the table is down", async () => {
    const path = fileWith("t.csv", "id\n1\n");
    const tables = { t: tableAt(path), strict: tableAt(path, { staleIfError: 0 }) };
    const server = await serve({ tables, steps: PLAIN.steps });
    const { shows } = await visit(server);
    await shows("#phase").toBe("ready");
    rmSync(path);
    for (const name of Object.keys(tables)) await server.send(`/v1/tables/${name}/reload`, "");
    keepSending(server, 2);
    await shows(".step span").toBe("0% matched");
    await shows("figure.good b").toBe("0%");
    await shows("#tables tr:nth-child(1) .state").toBe("stale");
    await shows("#tables tr:nth-child(2) .state").toBe("down");
    await shows("header").toMatch(/degraded\s+table strict is down.*table t is stale/s);
    expect(await readMetric(server, 'lookups_total{pipeline="p",step="0",table="t",status="stale"}')).toBe(0);
  });

  test("a step that stops matching shows 0%, and both sides' keys", async () => {
    const server = await serve({ ...PLAIN, tables: { t: inline([{ id: "K-1" }]) } });
    await server.send(ENRICH, JSON.stringify(Array(5000).fill({ k: "K-1" })));
    const { shows } = await visit(server);
    await shows(".step span").toBe("100% matched");
    keepSending(server, "k_1");
    await shows(".step span").toBe("0% matched");
    await shows(".cause").toBe(
      'The lookup in t matches nothing. Events have keys such as "k_1", and the table has keys such as "K-1".',
    );
    await shows("header").toContain("a lookup of p matches nothing");
  });

  test("a frozen server is not answering, and its figures are marked as old", async () => {
    const server = await launchSidecar(makeConfig({}));
    const { shows } = await visit(server);
    await shows("#phase").toBe("ready");
    server.child.kill("SIGSTOP");
    await shows("#phase").toBe("not answering");
    await shows(".offline #about").toContain("The figures are from");
    server.child.kill("SIGCONT");
    await shows("#phase").toBe("ready");
  });

  test("a refused reload and skipped rows are shown, and on a phone so is each table's state", async () => {
    const name = "products_of_all_the_shops_in_the_region";
    const server = await serve({ tables: { [name]: inline([{ id: 1 }, { id: null }]) } });
    await server.reloadWith({ tables: { t: {} } });
    const { page, shows } = await visit(server, { viewport: { width: 390, height: 800 } });
    await shows(".state").toMatch(/^ok\s+1 skipped$/);
    await shows("#reload-error").toContain("An older config is serving. tables.t.");
    const { x, width } = await page.locator(".state .badge").boundingBox();
    expect([x + width < 350, await page.evaluate(() => document.documentElement.scrollWidth)]).toEqual([true, 390]);
  });

  test("the form keeps the user's event, shows only the latest reply, and offers no join", async () => {
    const source = new FakeSource([{ id: 1 }]).holdReplies();
    const join = { type: "regular", left: { by: "id" }, right: { by: "id" } };
    const pipelines = { slow: { steps: PLAIN.steps }, fast: { steps: [] }, joined: { join } };
    const server = await serve({ tables: { t: { source: source.lookUp, key: "id" } }, pipelines });
    const { page, shows } = await visit(server);
    await shows("#try-pipeline").toBe("slow\nfast");
    await page.fill("#try-event", '{"k":1}');
    await page.click("#try button");
    await expect.poll(() => source.heldCount).toBe(1);
    await page.selectOption("#try-pipeline", "fast");
    await page.click("#try button");
    await shows("#try-status").toContain("200");
    await source.releaseReplies();
    await shows("#pipelines .counts").toContain("1 processed");
    expect([await page.inputValue("#try-event"), await page.innerText("#try-result")]).toEqual([
      '{"k":1}',
      '{\n  "k": 1\n}',
    ]);
  });

  test.skipIf(isMissing("redis"))(
    "a real store is down from its first failure, and ok again without a lookup",
    async () => {
      const redis = await startServer("redis");
      onTestFinished(() => redis.stop());
      const t = { source: { type: "redis", url: redis.url, keyTemplate: "{id}" }, key: "id" };
      const server = await serve({ ...PLAIN, tables: { t } });
      const { shows } = await visit(server);
      await shows(".state").toBe("ok");
      await redis.kill();
      await server.send(ENRICH, '{"k":1}');
      await shows(".state").toBe("down");
      await shows("header").toContain("table t is down");
      for (let k = 2; k < 8; k++) await server.send(ENRICH, `{"k":${k}}`);
      await redis.restart();
      await shows(".state").toBe("ok");
      expect((await server.status()).tables.t.breaker).toBe("closed");
    },
  );

  describe.skipIf(isMissing("kafka"))("with a real Kafka", () => {
    const kafka = useKafka();

    test("the card shows the lag and a pause, and a reload that mends the table ends the pause", async () => {
      const [topic, out] = [await kafka.topic({ partitions: 1 }), await kafka.topic({ partitions: 1 })];
      const { url } = await serveWeb((_, response) => response.writeHead(500).end());
      const streams = {
        input: kafka.at(topic, { group: topic }),
        output: kafka.at(out),
        rejects: { type: "file", path: "bad.ndjson" },
      };
      const configOf = (t) => makeConfig({ tables: { t }, steps: PLAIN.steps, ...streams });
      await kafka.write(
        topic,
        [1, 2, 3].map((k) => [null, { k }]),
      );
      const server = await launchSidecar(configOf({ source: { type: "http", url: `${url}/{id}` }, key: "id" }));
      const { shows } = await visit(server);
      await shows(".step").toMatch(new RegExp(`^Kafka\\s*lag 3\\s+${topic}: #0 3$`));
      await shows("#pipelines p.warn").toContain('Paused: Table "t"');
      await shows("header").toContain("pipeline p is paused");
      const mended = configOf(inline([1, 2, 3, 4].map((id) => ({ id }))));
      expect((await server.reload(mended)).status).toBe(200);
      await shows(".step").toContain("lag 0");
      await shows("#phase").toBe("ready");
      await server.reload(mended);
      await kafka.write(topic, [[null, { k: 4 }]]);
      expect((await kafka.readAll(out, 4)).map(({ payload }) => JSON.parse(payload).t.id)).toEqual([1, 2, 3, 4]);
      expect(server.messages().filter((message) => message.includes("has stopped reading"))).toHaveLength(1);
    });
  });
});
