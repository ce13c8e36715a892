// /openapi.json: the routes of routes.ts, with this config's own names.

import { VERSION } from "../../base/package.js";
import type { Settings } from "../../config/schema.js";
import { CODES } from "../api-error.js";
import { JSON_TYPE, NDJSON_TYPE } from "./body.js";

const OBJECT = { type: "object" };
const ERROR = { $ref: "#/components/schemas/Error" };
const ONE_OR_MORE = { oneOf: [OBJECT, { type: "array", items: {} }] };
const TEXT = { schema: { type: "string" } };

const json = (schema: object): object => ({ [JSON_TYPE]: { schema } });
const reply = (description: string, content?: object): object => ({ description, content });
const errors = (descriptions: Record<number, string>): object =>
  Object.fromEntries(
    Object.entries(descriptions).map(([status, description]) => [status, reply(description, json(ERROR))]),
  );

const GUARDED = errors({
  401: "The token is missing or wrong.",
  403: "The token, the Origin or the Host is not allowed.",
});
const WORK = {
  ...GUARDED,
  ...errors({
    400: "The request is malformed.",
    404: "There is no such name.",
    413: "The body, or its one event, is too large.",
    415: "The Content-Type is not one of those listed.",
    429: "Too much is under way. Try again.",
    503: "A source is down, or the server is loading or draining. Try again.",
  }),
};
const ROWS = {
  200: {
    ...reply(
      "The row, or with `many` the rows. For an array of keys: the row, null or the reject of each.",
      json(ONE_OR_MORE),
    ),
    headers: {
      "Sidejoin-Status": {
        description: "The statuses that occurred: found, missing, stale, fallback, failed.",
        ...TEXT,
      },
    },
  },
  204: reply("There is no such row."),
  ...errors({
    409: "The table keeps no history.",
    422: "The key or its time cannot be asked for, or its row cannot be read.",
  }),
  ...WORK,
};
const WHEN = Object.entries({
  asOf: "In a table with `version`: the time, written as the table's are. Default the latest version.",
  tolerance: "A duration. A version older than this is a miss.",
  wait: "A duration: the longest wait for a changelog's watermark.",
}).map(([name, description]) => ({ name, in: "query", description, ...TEXT }));
const COUNTERS = { 200: reply("It is done. These are the table's counters.", json(OBJECT)) };

export function openApiOf({ pipelines, tables, server }: Settings): object {
  const named = (names: readonly string[]): object[] => [
    { name: "name", in: "path", required: true, schema: { type: "string", ...(names.length > 0 && { enum: names }) } },
  ];
  const get = (operationId: string, summary: string, content: object, others: object, security?: []): object => ({
    get: { operationId, summary, security, responses: { 200: reply(summary, content), ...others } },
  });
  const post = (operationId: string, summary: string, content: object, responses: object, required = true): object => ({
    post: { operationId, summary, requestBody: { required, content }, responses: { ...WORK, ...responses } },
  });
  const events = { ...json(ONE_OR_MORE), [NDJSON_TYPE]: TEXT };
  const key = {
    name: "key",
    in: "query",
    required: true,
    explode: true,
    schema: { ...OBJECT, additionalProperties: TEXT.schema },
  };
  const parameters = named(Object.keys(tables));
  return {
    openapi: "3.1.0",
    info: { title: "sidejoin", version: VERSION, description: "Widens JSON events with dimension data." },
    security: server.token === undefined ? [{}, { token: [] }] : [{ token: [] }],
    paths: {
      "/v1/pipelines/{name}/enrich": {
        parameters: named(Object.keys(pipelines)),
        ...post("enrich", "Enrich an event, an array of them, or a stream of NDJSON", events, {
          200: reply(
            "The results, in the form of the request. A reject stands in its event's place, as does null in an array for a filtered one.",
            events,
          ),
          204: reply("The one event was filtered."),
          ...errors({ 409: "The pipeline is a join.", 422: "The one event was rejected." }),
        }),
      },
      "/v1/tables/{name}/rows": {
        parameters: [...parameters, ...WHEN],
        get: {
          operationId: "getRow",
          summary: "Look up a key, given as a parameter for each column",
          parameters: [key],
          responses: ROWS,
        },
        ...post("getRows", "Look up a key object, or an array of them", json(ONE_OR_MORE), ROWS),
      },
      "/v1/tables/{name}/changes": {
        parameters,
        ...post(
          "push",
          "Apply a change, an array of them or NDJSON: all, or none. It needs the admin's token",
          events,
          {
            ...COUNTERS,
            ...errors({ 409: "The table takes no pushes.", 422: "A change is bad.", 507: "There is no room." }),
          },
        ),
      },
      "/v1/tables/{name}/invalidate": {
        parameters,
        ...post(
          "invalidate",
          "Drop keys from a table's cache. It needs the admin's token",
          json({ ...OBJECT, properties: { keys: { type: "array", items: {} }, all: { const: true } } }),
          {
            ...COUNTERS,
            ...errors({ 409: "The table has no cache." }),
          },
        ),
      },
      "/v1/tables/{name}/reload": {
        parameters,
        ...post(
          "reload",
          "Read a preloaded table anew. It needs the admin's token",
          json({ ...OBJECT, properties: { force: { type: "boolean" } } }),
          {
            ...COUNTERS,
            ...errors({
              409: "It would shrink too far, or is not preloaded.",
              502: "The load failed, and the old rows serve.",
            }),
          },
          false,
        ),
      },
      "/healthz": get("health", "The process is alive", json(OBJECT), {}, []),
      "/readyz": get(
        "readiness",
        "Requests are taken",
        json(OBJECT),
        errors({ 503: "It is loading, or draining." }),
        [],
      ),
      "/metrics": get("metrics", "Metrics, for Prometheus", { "text/plain": TEXT }, {}, []),
      "/v1/status": get("status", "The counters of all pipelines and tables", json(OBJECT), GUARDED),
      "/openapi.json": get("description", "This description", json(OBJECT), GUARDED),
      "/": get("page", "The status page", { "text/html": TEXT }, {}),
    },
    components: {
      securitySchemes: { token: { type: "http", scheme: "bearer" } },
      schemas: {
        Error: {
          ...OBJECT,
          required: ["_error"],
          properties: {
            _error: {
              ...OBJECT,
              required: ["code", "message"],
              properties: {
                code: { type: "string", description: `A reject's code, or one of: ${Object.keys(CODES).join(", ")}.` },
                message: TEXT.schema,
                line: { type: "integer" },
                encoding: { const: "base64" },
              },
            },
            _input: { type: "string", description: "In a reject, the event as it was received." },
          },
        },
      },
    },
  };
}
