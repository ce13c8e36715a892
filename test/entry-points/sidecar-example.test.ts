import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test, vi } from "vitest";
import { parseAllDocuments } from "yaml";
import { loadConfig } from "../../src/config/load.js";
import { isToolMissing } from "../servers/tools.js";
import { launch } from "../support/command.js";
import { fileWith, ROOT, splitLines } from "../support/files.js";

const cwd = join(ROOT, "examples/sidecar");

test.skipIf(isToolMissing("curl") || isToolMissing("python3"))("the clients in examples/sidecar work", async () => {
  const { seen } = launch("serve --port 0 --grpc-port false", { cwd, env: { SIDEJOIN_TOKEN: "t" } });
  await expect.poll(() => seen.stderr).toContain("Ready.");
  const { http } = JSON.parse(splitLines(seen.stderr)[0]);
  const env = { PATH: process.env.PATH, SIDEJOIN_TOKEN: "t", SIDEJOIN_URL: http };
  const run = async (program, script) =>
    splitLines((await promisify(execFile)(program, [script], { cwd, env })).stdout);
  const lines = await run("sh", "client.sh");
  expect([lines.length, lines.at(-1)]).toEqual([6, '{"sku":"K-1","name":"Kettle","price":24.50}']);
  expect(await run("python3", "client.py")).toEqual(["1 24.50", "2 None", "rejected: invalid-key"]);
});

test("the config in the Kubernetes manifest is valid", async () => {
  const [configMap] = parseAllDocuments(readFileSync(join(cwd, "kubernetes.yaml"), "utf8")).map((one) => one.toJS());
  vi.stubEnv("SIDEJOIN_TOKEN", "t");
  const { settings } = await loadConfig(fileWith("sidejoin.yaml", configMap.data["sidejoin.yaml"]));
  expect(settings.server).toMatchObject({ host: "0.0.0.0", token: "t" });
});
