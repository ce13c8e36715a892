import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { loadConfig } from "../../src/config/load.js";
import { isToolMissing, TOOLS } from "../servers/tools.js";
import { launch } from "../support/command.js";
import { fileWith, folderWith, ROOT, splitLines } from "../support/files.js";
import { launchSidecar } from "../support/served.js";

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

test.skipIf(isToolMissing("protoc"))(
  "a Go client that is generated from the .proto works",
  async () => {
    const { grpcAddress } = await launchSidecar(undefined, { cwd, env: { SIDEJOIN_TOKEN: "t" } });
    const folder = folderWith({ "src/client/client.go": readFileSync(join(cwd, "client.go")) });
    // Debian's packages put gRPC for Go in this GOPATH, so that nothing is downloaded.
    const env = {
      ...process.env,
      GO111MODULE: "off",
      GOFLAGS: "",
      CGO_ENABLED: "0",
      GOPATH: `${folder}:/usr/share/gocode`,
      SIDEJOIN_TOKEN: "t",
    };
    const run = (program, ...args) => promisify(execFile)(program, args, { cwd: join(folder, "src"), env });
    await run(TOOLS.protoc, `-I${join(ROOT, "proto")}`, "--go_out=.", "--go-grpc_out=.", "sidejoin/v1/enrich.proto");
    expect((await run(TOOLS.go, "run", "client", grpcAddress)).stdout).toBe(
      '{"id":1,"sku":"K-1","product":{"sku":"K-1","name":"Kettle","price":24.50}}\n',
    );
  },
  300_000,
);

test("the Kubernetes manifest watches a valid config, which reads its secrets from the mounted files", async () => {
  const documents = parseAllDocuments(readFileSync(join(cwd, "kubernetes.yaml"), "utf8"));
  const [configMap, deployment] = documents.map((one) => one.toJS());
  const { args, volumeMounts } = deployment.spec.template.spec.initContainers[0];
  const secrets = folderWith({ token: "the-token\n", "redis-password": "the-password" });
  const config = configMap.data["sidejoin.yaml"].replaceAll(volumeMounts[1].mountPath, secrets);
  const { settings } = await loadConfig(fileWith("sidejoin.yaml", config));
  expect(settings).toMatchObject({
    server: { token: "the-token" },
    tables: { products: { source: { password: "the-password" } } },
  });
  expect(args).toEqual(["serve", "--watch", "-c", `${volumeMounts[0].mountPath}/sidejoin.yaml`]);
});
