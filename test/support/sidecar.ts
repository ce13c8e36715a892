// Runs a sidecar in the test's own process, and talks to it.

import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import { credentials, loadPackageDefinition } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { protoPath } from "grpc-health-check";
import { expect, onTestFinished } from "vitest";
import { systemClock } from "../../src/base/clock.js";
import { loadConfig } from "../../src/config/load.js";
import { compilePlan } from "../../src/engine/plan.js";
import { Log } from "../../src/server/log.js";
import { Sidecar } from "../../src/server/sidecar.js";
import { makeConfig } from "./app.js";
import { ROOT } from "./files.js";

export const ENRICH = "/v1/pipelines/p/enrich";
export const NDJSON = { "content-type": "application/x-ndjson" };
const PROTOS = loadPackageDefinition(
  loadSync([join(ROOT, "proto/sidejoin/v1/enrich.proto"), protoPath], { defaults: true, enums: String }),
);

/** `spec` is as for `makeConfig`, plus `server` and optionally `pipelines`. */
export async function serve({ server, waitsFor = "Ready.", ...spec }) {
  const loadSpec = async ({ pipelines, ...rest }) => {
    const given = makeConfig(rest);
    const config = { ...given, pipelines: pipelines ?? given.pipelines, server: { port: 0, grpcPort: 0, ...server } };
    return { plan: compilePlan(await loadConfig(config)), backgroundIO: new Map() };
  };
  const first = await loadSpec(spec);
  let latestSpec = spec;
  const logs = [];
  const log = new Log({ write: (line) => logs.push(JSON.parse(line)) }, systemClock);
  let signalStop;
  const stopped = new Promise((resolve) => {
    signalStop = resolve;
  });
  const ended = new Sidecar({
    ...first,
    load: () => loadSpec(latestSpec),
    options: first.plan.server,
    clock: systemClock,
    log,
  }).run(stopped);
  const stop = () => signalStop() ?? ended;
  onTestFinished(stop);
  await Promise.race([ended, expect.poll(() => logs.some(({ msg }) => msg.startsWith(waitsFor))).toBe(true)]);
  const { http, grpc } = logs.find((entry) => entry.http);
  const client = createClient(http.replace("0.0.0.0", "127.0.0.1"));
  const reloadWith = (next) => {
    latestSpec = next;
    return client.send("/v1/config/reload", "");
  };
  return { ...client, logs, reloadWith, grpcAddress: grpc, grpc: (...more) => connectGrpc(grpc, ...more), stop };
}

export function createClient(url) {
  /** Opens a request whose body the test writes. `reply` resolves with the response. */
  function open(path, headers, method = "POST") {
    const request = httpRequest(url + path, {
      method,
      headers: { "content-type": "application/json", ...headers },
      agent: false,
    });
    onTestFinished(() => void request.destroy());
    const reply = once(request, "response").then(([response]) => response);
    reply.catch(() => {});
    return { request: request.on("error", () => {}), reply };
  }
  async function send(path, body, headers, method = body === undefined ? "GET" : "POST") {
    const { request, reply } = open(path, { connection: "keep-alive", ...headers }, method);
    request.end(body);
    const response = await reply;
    const all = await text(response);
    request.destroy();
    return {
      status: response.statusCode,
      headers: response.headers,
      body: all,
      error: all.startsWith('{"_error"') ? JSON.parse(all.split("\n")[0])._error : undefined,
    };
  }
  return {
    url,
    open,
    send,
    status: async (headers) => JSON.parse((await send("/v1/status", undefined, headers)).body),
  };
}

export function connectGrpc(address, security = credentials.createInsecure()) {
  const options = { "grpc.max_receive_message_length": -1 };
  const client = new PROTOS.sidejoin.v1.EnrichService(address, security, options);
  const health = new PROTOS.grpc.health.v1.Health(address, security);
  onTestFinished(() => void [client, health].map((one) => one.close()));
  const call = (method, ...given) => promisify(client[method]).call(client, ...given);
  return {
    client,
    enrich: (events, ...more) =>
      call("Enrich", { events: events.map((event) => Buffer.from(event)) }, ...more).then(decodeResults),
    call,
    health: () =>
      promisify(health.check)
        .call(health, {})
        .then(({ status }) => status),
  };
}

export const decodeResults = ({ results }) => results.map(String);
