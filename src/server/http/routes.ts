// Every HTTP route: who may use it, what it does, and how /openapi.json describes it.

import { readFileSync } from "node:fs";
import type { FastifyReply } from "fastify";
import { packageFile } from "../../base/package.js";
import { frameJson } from "../../formats/json/request-frames.js";
import type { Role } from "../access.js";
import type { Coordinator } from "../protocol.js";
import type { Service } from "../service.js";
import { JSON_TYPE, NDJSON_TYPE, readBody, requireBodyFormat } from "./body.js";
import type { Operation, RouteDescription } from "./openapi.js";
import { asJson, describeApi, describeErrors, OBJECT, TEXT } from "./openapi.js";
import type { HttpCall } from "./replies.js";
import { sendResults, withoutStallTimeout } from "./replies.js";
import type { NdjsonStreams } from "./stream.js";
import { getRows, invalidateKeys, pushChanges, reloadTable } from "./tables.js";

export interface Route extends RouteDescription {
  /** Whether the route works only between the tables' loading and SIGTERM. */
  readonly needsTables?: boolean;
  /** Sends the reply, or throws. */
  handle(call: HttpCall, context: RouteContext): unknown;
}

export interface RouteContext {
  readonly service: Service;
  readonly streams: NdjsonStreams;
  readonly coordinator: Coordinator;
}

export const PAGE_URL = "/";
const PAGE_FILE = packageFile("dist/server/page.html");

const ONE_OR_MORE = asJson({ oneOf: [OBJECT, { type: "array", items: {} }] });
const EVENTS = { ...ONE_OR_MORE, [NDJSON_TYPE]: TEXT };
const TIME_PARAMETERS = Object.entries({
  asOf: "In a table with `version`: the time, written as the table's are. Default the latest version.",
  tolerance: "A duration. A version older than this is a miss.",
  wait: "A duration: the longest wait for a changelog's watermark.",
}).map(([name, description]) => ({ name, in: "query", description, ...TEXT }));
const KEY_PARAMETER = {
  name: "key",
  in: "query",
  required: true,
  explode: true,
  schema: { ...OBJECT, additionalProperties: TEXT.schema },
};
const ROW_RESPONSES = {
  200: {
    description: "The row, or with `many` the rows. For an array of keys: the row, null or the reject of each.",
    content: ONE_OR_MORE,
    headers: {
      "Sidejoin-Status": {
        description: "The statuses that occurred: found, missing, stale, fallback, failed.",
        ...TEXT,
      },
    },
  },
  204: { description: "There is no such row." },
  ...describeErrors({
    409: "The table keeps no history.",
    422: "The key or its time cannot be asked for, or its row cannot be read.",
  }),
};

export const ROUTES: readonly Route[] = [
  {
    url: "/v1/pipelines/:name/enrich",
    names: "pipelines",
    needs: "user",
    needsTables: true,
    handle: enrich,
    operations: {
      POST: {
        operationId: "enrich",
        summary: "Enrich an event, an array of them, or a stream of NDJSON",
        requestBody: { required: true, content: EVENTS },
        responses: {
          200: {
            description:
              "The results, in the form of the request. A reject stands in its event's place, as does null in an array for a filtered one.",
            content: EVENTS,
          },
          204: { description: "The one event was filtered." },
          ...describeErrors({ 409: "The pipeline is a join.", 422: "The one event was rejected." }),
        },
      },
    },
  },
  {
    url: "/v1/tables/:name/rows",
    names: "tables",
    needs: "user",
    needsTables: true,
    handle: (call, { service }) => getRows(service, call),
    operations: {
      GET: {
        operationId: "getRow",
        summary: "Look up a key, given as a parameter for each column",
        parameters: [KEY_PARAMETER, ...TIME_PARAMETERS],
        responses: ROW_RESPONSES,
      },
      POST: {
        operationId: "getRows",
        summary: "Look up a key object, or an array of them",
        parameters: TIME_PARAMETERS,
        requestBody: { required: true, content: ONE_OR_MORE },
        responses: ROW_RESPONSES,
      },
    },
  },
  defineAdminRoute("changes", pushChanges, {
    operationId: "push",
    summary: "Apply a change, an array of them or NDJSON: all, or none",
    requestBody: { required: true, content: EVENTS },
    responses: describeErrors({ 409: "The table takes no pushes.", 422: "A change is bad.", 507: "There is no room." }),
  }),
  defineAdminRoute("invalidate", invalidateKeys, {
    operationId: "invalidate",
    summary: "Drop keys from a table's cache",
    requestBody: {
      required: true,
      content: asJson({ ...OBJECT, properties: { keys: { type: "array", items: {} }, all: { const: true } } }),
    },
    responses: describeErrors({ 409: "The table has no cache." }),
  }),
  defineAdminRoute("reload", reloadTable, {
    operationId: "reload",
    summary: "Read a preloaded table anew",
    requestBody: { required: false, content: asJson({ ...OBJECT, properties: { force: { type: "boolean" } } }) },
    responses: describeErrors({
      409: "It would shrink too far, or is not preloaded.",
      502: "The load failed, and the old rows serve.",
    }),
  }),
  defineGetRoute("/healthz", "anyone", ["health", "The process is alive"], (reply) => reply.send({ status: "alive" })),
  {
    ...defineGetRoute(
      "/readyz",
      "anyone",
      ["readiness", "Requests are taken"],
      (reply) => reply.send({ status: "ready" }),
      {
        errors: { 503: "It is loading, or draining." },
      },
    ),
    needsTables: true,
  },
  defineGetRoute("/metrics", "anyone", ["metrics", "Metrics, for Prometheus"], sendMetrics, { type: "text/plain" }),
  defineGetRoute("/v1/status", "user", ["status", "The counters of all pipelines and tables"], sendStatus),
  defineGetRoute("/openapi.json", "user", ["description", "This description"], sendDescription),
  defineGetRoute(PAGE_URL, "user", ["page", "The status page"], sendPage, { type: "text/html" }),
];

function defineAdminRoute(action: string, handle: typeof reloadTable, operation: Operation): Route {
  const done = { description: "It is done. These are the table's counters.", content: asJson(OBJECT) };
  return {
    url: `/v1/tables/:name/${action}`,
    names: "tables",
    needs: "admin",
    needsTables: true,
    handle: (call, { service, coordinator }) => handle(service, coordinator, call),
    operations: { POST: { ...operation, responses: { 200: done, ...operation.responses } } },
  };
}

function defineGetRoute(
  url: string,
  needs: Role,
  [operationId, summary]: [string, string],
  send: (reply: FastifyReply, context: RouteContext) => unknown,
  { type = JSON_TYPE, errors = {} } = {},
): Route {
  const content = type === JSON_TYPE ? asJson(OBJECT) : { [type]: TEXT };
  const responses = { 200: { description: summary, content }, ...describeErrors(errors) };
  const handle: Route["handle"] = ({ reply }, context) => send(reply.header("cache-control", "no-store"), context);
  return { url, needs, handle, operations: { GET: { operationId, summary, responses } } };
}

async function sendMetrics(reply: FastifyReply, { service, coordinator }: RouteContext): Promise<void> {
  reply.type(service.metrics.registry.contentType).send(await coordinator.metrics());
}

async function sendStatus(reply: FastifyReply, { coordinator }: RouteContext): Promise<void> {
  reply.send(await coordinator.status());
}

function sendDescription(reply: FastifyReply, { service }: RouteContext): void {
  reply.send(describeApi(ROUTES, service.engine.plan));
}

/** The page itself holds no data. Its own policy allows only its script and its style. */
export function sendPage(reply: FastifyReply): void {
  reply
    .headers({ "content-type": "text/html; charset=utf-8", "x-frame-options": "DENY" })
    .send(readFileSync(PAGE_FILE));
}

async function enrich(call: HttpCall, { service, streams }: RouteContext): Promise<void> {
  const { request, reply, pending } = call;
  const compiled = service.pipeline(request.params.name);
  if (requireBodyFormat(request.raw, true) === "ndjson")
    return service.admission.run(0, () => streams.pump(compiled, reply));
  const body = await readBody(request.raw, service);
  const events = frameJson(body, service.limits.maxEventBytes);
  const enriching = service.admission.run(body.length, () => service.enrich(compiled, events.frames, pending));
  sendResults(call, await withoutStallTimeout(reply, enriching), events);
}
