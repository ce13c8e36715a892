import { join } from "node:path";
import { expect, test } from "vitest";
import { maskSecrets } from "../../src/base/secrets.js";
import { quote } from "../../src/base/wording.js";
import { compareTables } from "../../src/config/changes.js";
import { loadConfig } from "../../src/config/load.js";
import { sidejoin } from "../support/command.js";
import { folderWith } from "../support/files.js";
import { serve as serveWeb } from "../support/web.js";

const reference = (path) => `\${file:${path}}`;
const configWith = (source, secret) => {
  const config = JSON.stringify({
    tables: { t: { source, key: "id" } },
    pipelines: { p: { steps: [{ lookup: "t", by: "k" }] } },
  });
  return join(folderWith({ "c.json": config, "secrets/db": secret }), "c.json");
};

test.each([
  ["pass word\n", "pass word"],
  ["two\nline ends\n\n", "two\nline ends\n"],
  ["from Windows\r\n", "from Windows"],
  ["\ufeffwith a mark", "with a mark"],
  [`\${HOME} $& ${reference("x")}`, `\${HOME} $& ${reference("x")}`],
])("a file beside the config with %j gives %j", async (text, password) => {
  const source = { type: "redis", url: "redis://127.0.0.1", keyTemplate: "{id}", password: reference("secrets/db") };
  expect((await loadConfig(configWith(source, text))).settings.tables.t.source.password).toBe(password);
});

test("a file that cannot be read is named, with the option and its line", async () => {
  const path = configWith({ type: "file", path: reference("secrets/none") }, "");
  await expect(loadConfig(path)).rejects.toThrow(/c.json:1: tables.t.source.path needs a file. .*secrets\/none/);
});

test("a variable named file still takes a default", async () => {
  const { settings } = await loadConfig(configWith({ type: "file", path: reference("-a.csv") }, ""));
  expect(settings.tables.t.source.path).toBe("a.csv");
});

test("a secret is redacted in any option, from the errors of a run and from those of the config", async () => {
  const { url, requests } = await serveWeb((request, response) => response.writeHead(400).end(`bad ${request.url}`));
  const sources = [
    { type: "http", url: `${url}/${reference("secrets/db")}/{id}` },
    { type: reference("secrets/db") },
    { type: "file", path: reference("secrets/db") },
  ];
  for (const source of sources) {
    const { code, stderr } = await sidejoin(["run", "-c", configWith(source, "open-sesame\n")], { input: '{"k":1}\n' });
    expect([code > 0, stderr]).toEqual([true, expect.not.stringContaining("sesame")]);
  }
  expect(requests[0].url).toBe("/open-sesame/1");
});

test.each([
  [{ url: "mysql://a:1@db/shop" }, { url: "mysql://b:2@db/shop" }, "credentials"],
  [{ password: "1" }, { password: "2", username: "b" }, "credentials"],
  [
    { headers: { Authorization: "1", "X-Api-Key": "1" } },
    { headers: { Authorization: "2", "X-Api-Key": "2" } },
    "credentials",
  ],
  [{ url: "mysql://a:1@db/shop" }, { url: "mysql://a:1@db/other" }, "options"],
  [{ body: { author: "a" } }, { body: { author: "b" } }, "options"],
  [{ rows: [{ token: 1 }] }, { rows: [{ token: 2 }] }, "options"],
  [{ rows: [{ a: 1, b: 1 }] }, { rows: [{ b: 1, a: 1 }] }, "options"],
  [{ url: "u", table: "t" }, { table: "t", url: "u" }, "none"],
])("from the source %j to %j, what changes is: %s", (old, next, change) => {
  expect(compareTables({ source: old }, { source: next, fallback: "other" })).toBe(change);
});

test("an excerpt that ends within a secret does not show its start", () => {
  const token = "eyJhbGciOi".repeat(2) + "x".repeat(400);
  expect(maskSecrets(`HTTP 401 ${quote(`bad token ${token}`, 200)}`, [token])).toBe('HTTP 401 "bad token ***…"');
});
