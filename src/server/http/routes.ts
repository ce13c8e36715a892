// Every HTTP route: who may use it, and what it does. openapi.ts describes them.
import { readFileSync } from "node:fs";
import type { FastifyReply } from "fastify";
import { packageFile } from "../../base/package.js";
import { framesOfJson } from "../../formats/json/request-frames.js";
import type { Role } from "../access.js";
import type { Coordinator } from "../coordinator.js";
import type { Service } from "../service.js";
import { formatOf, readBody } from "./body.js";
import { openApiOf } from "./openapi.js";
import { type HttpCall, patiently, sendResults } from "./replies.js";
import type { NdjsonStreams } from "./stream.js";
import { changes, invalidate, reload, rows } from "./tables.js";

export interface Route {
  readonly methods: readonly ("GET" | "POST")[];
  readonly url: string;
  readonly needs: Role;
  /** Whether it works only between the tables' loading and SIGTERM. */
  readonly needsTables?: boolean;
  /** It sends the reply, or throws. */
  handle(call: HttpCall): unknown;
}

export const PAGE_URL = "/";
const PAGE_FILE = packageFile("dist/server/page.html");

export function routesOf(service: Service, streams: NdjsonStreams, coordinator: Coordinator): Route[] {
  const { registry } = service.metrics;
  const get = (url: string, needs: Role, handle: (reply: FastifyReply) => unknown): Route => ({
    methods: ["GET"],
    url,
    needs,
    handle: ({ reply }) => handle(reply.header("cache-control", "no-store")),
  });
  const work = (methods: Route["methods"], url: string, needs: Role, handle: typeof rows): Route => ({
    methods,
    url,
    needs,
    needsTables: true,
    handle: (call) => handle(service, call),
  });
  return [
    work(["POST"], "/v1/pipelines/:name/enrich", "user", (_, call) => enrich(service, streams, call)),
    work(["GET", "POST"], "/v1/tables/:name/rows", "user", rows),
    work(["POST"], "/v1/tables/:name/changes", "admin", (_, call) => changes(service, coordinator, call)),
    work(["POST"], "/v1/tables/:name/invalidate", "admin", (_, call) => invalidate(service, coordinator, call)),
    work(["POST"], "/v1/tables/:name/reload", "admin", (_, call) => reload(service, coordinator, call)),
    get("/healthz", "anyone", (reply) => reply.send({ status: "alive" })),
    { ...get("/readyz", "anyone", (reply) => reply.send({ status: "ready" })), needsTables: true },
    get("/metrics", "anyone", async (reply) => reply.type(registry.contentType).send(await coordinator.metrics())),
    get("/v1/status", "user", async (reply) => reply.send(await coordinator.status())),
    get("/openapi.json", "user", (reply) => reply.send(openApiOf(service.engine.config.settings))),
    get(PAGE_URL, "user", sendPage),
  ];
}

/** The page itself holds no data. Its own policy allows only its script and its style. */
export function sendPage(reply: FastifyReply): void {
  reply
    .headers({ "content-type": "text/html; charset=utf-8", "x-frame-options": "DENY" })
    .send(readFileSync(PAGE_FILE));
}

async function enrich(service: Service, streams: NdjsonStreams, call: HttpCall): Promise<void> {
  const { request, reply, pending } = call;
  const compiled = service.compiled(request.params.name);
  if (formatOf(request.raw, true) === "ndjson") return service.admission.run(0, () => streams.pump(compiled, reply));
  const body = await readBody(request.raw, service);
  const events = framesOfJson(body, service.limits.maxEventBytes);
  const enriching = service.admission.run(body.length, () => service.enrich(compiled, events.frames, pending));
  sendResults(call, await patiently(reply, enriching), events);
}
