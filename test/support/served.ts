// Runs the built sidecar on a config file that a test can rewrite.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { launch } from "./command.js";
import { folderWith, splitLines } from "./files.js";
import { connectGrpc, createClient, ENRICH } from "./sidecar.js";

/** Without a `config`, the folder must have `sidejoin.json` already. */
export async function launchSidecar(
  config,
  { files, flags = "--port 0 --grpc-port 0", env, cwd = folderWith(files) } = {},
) {
  const write = (name, content) =>
    writeFileSync(join(cwd, name), typeof content === "string" ? content : JSON.stringify(content));
  if (config !== undefined) write("sidejoin.json", config);
  const running = launch(`serve ${flags}`.trim(), { cwd, env });
  onTestFinished(() => running.child.kill("SIGKILL"));
  await expect.poll(() => running.seen.stderr).toContain('"Ready."');
  const readLogs = () =>
    splitLines(running.seen.stderr)
      .filter((line) => line.startsWith("{"))
      .map((line) => JSON.parse(line));
  const { http, grpc } = readLogs().find((entry) => entry.http);
  const client = createClient(http);
  return {
    ...running,
    ...client,
    cwd,
    write,
    grpcAddress: grpc,
    grpc: () => connectGrpc(grpc),
    messages: () => readLogs().map(({ msg }) => msg),
    enrich: async (event, headers) => JSON.parse((await client.send(ENRICH, JSON.stringify(event), headers)).body),
    metric: (name) => readMetric(client, name),
    /** Reloads by the route, after writing a new config if there is one. */
    reload(next) {
      if (next !== undefined) write("sidejoin.json", next);
      return client.send("/v1/config/reload", "");
    },
  };
}

/** `name` has no `sidejoin_` prefix, and includes the labels. */
export async function readMetric(client, name) {
  const line = (await client.send("/metrics")).body.split("\n").find((one) => one.startsWith(`sidejoin_${name} `));
  return line && Number(line.split(" ").at(-1));
}
