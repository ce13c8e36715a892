// Generates /openapi.json from the routes, with the config's pipeline and table names.

import { readVersion } from "../../base/package.js";
import type { Plan } from "../../engine/plan.js";
import type { Role } from "../access.js";
import { CODES } from "../api-error.js";
import { JSON_TYPE } from "./body.js";

/** The parts of a route that the OpenAPI document needs. */
export interface RouteDescription {
  /** The URL may contain `:name`, which stands for one of the config's pipelines or tables, as `names` says. */
  readonly url: string;
  readonly names?: "pipelines" | "tables";
  readonly needs: Role;
  /** The operations by HTTP method. The route has no other methods, except that GET implies HEAD. */
  readonly operations: { readonly [Method in "GET" | "POST"]?: Operation };
}

/** An OpenAPI operation, without the common error responses that `describeApi` adds. */
export interface Operation {
  readonly operationId: string;
  readonly summary: string;
  readonly parameters?: readonly object[];
  readonly requestBody?: { readonly required: boolean; readonly content: object };
  readonly responses: object;
}

export const OBJECT = { type: "object" };
export const TEXT = { schema: { type: "string" } };

export function asJson(schema: object): object {
  return { [JSON_TYPE]: { schema } };
}

export function describeErrors(descriptions: Record<number, string>): object {
  const content = asJson({ $ref: "#/components/schemas/Error" });
  return Object.fromEntries(
    Object.entries(descriptions).map(([status, description]) => [status, { description, content }]),
  );
}

const ACCESS_ERRORS = describeErrors({
  401: "The token is missing or wrong.",
  403: "The token lacks permission, or the Origin or Host header is not allowed.",
});
const REQUEST_ERRORS = describeErrors({
  400: "The request is malformed.",
  404: "There is no pipeline or table with this name.",
  413: "The request body, its single event or its results are too large.",
  415: "The Content-Type or Content-Encoding is not supported.",
  429: "The server is overloaded. Retry later.",
  503: "A source is down, or the server is loading or draining. Retry later.",
});

const ERROR_FIELDS = {
  code: { type: "string", description: `The code of a rejected event, or one of: ${Object.keys(CODES).join(", ")}.` },
  message: TEXT.schema,
  line: { type: "integer" },
  encoding: { const: "base64" },
};
const ERROR_SCHEMA = {
  ...OBJECT,
  required: ["_error"],
  properties: {
    _error: { ...OBJECT, required: ["code", "message"], properties: ERROR_FIELDS },
    _input: { type: "string", description: "The rejected event, as it was received." },
  },
};

export function describeApi(routes: readonly RouteDescription[], plan: Plan): object {
  const paths = routes.map(({ url, names, needs, operations }) => {
    const known = names ? [...plan[names].keys()] : [];
    const schema = { type: "string", ...(known.length > 0 && { enum: known }) };
    const isOpen = needs === "anyone";
    const methods = Object.entries(operations).map(([method, operation]) => {
      const responses = { ...(!isOpen && ACCESS_ERRORS), ...(names && REQUEST_ERRORS), ...operation.responses };
      const summary = operation.summary + (needs === "admin" ? ". Requires the admin token" : "");
      return [method.toLowerCase(), { ...operation, summary, responses, security: isOpen ? [] : undefined }];
    });
    const parameters = names && [{ name: "name", in: "path", required: true, schema }];
    return [url.replace(":name", "{name}"), { parameters, ...Object.fromEntries(methods) }];
  });
  return {
    openapi: "3.1.0",
    info: { title: "sidejoin", version: readVersion(), description: "Widens JSON events with dimension data." },
    security: plan.server.token === undefined ? [{}, { token: [] }] : [{ token: [] }],
    paths: Object.fromEntries(paths),
    components: { securitySchemes: { token: { type: "http", scheme: "bearer" } }, schemas: { Error: ERROR_SCHEMA } },
  };
}
