// Generates /openapi.json from the routes, with the config's own names.

import { VERSION } from "../../base/package.js";
import type { Plan } from "../../engine/plan.js";
import type { Role } from "../access.js";
import { CODES } from "../api-error.js";
import { JSON_TYPE } from "./body.js";

/** What the description needs to know of a route. */
export interface RouteDescription {
  /** It may have `:name`, which is one of the config's `names`. */
  readonly url: string;
  readonly names?: "pipelines" | "tables";
  readonly needs: Role;
  /** By HTTP method. The route has no other methods, except that GET implies HEAD. */
  readonly operations: { readonly [Method in "GET" | "POST"]?: Operation };
}

/** An OpenAPI operation, without the responses that follow from its route. */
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
  403: "The token, the Origin or the Host is not allowed.",
});
const WORK_ERRORS = describeErrors({
  400: "The request is malformed.",
  404: "There is no such name.",
  413: "The body, or its one event, is too large.",
  415: "The Content-Type is not one of those listed.",
  429: "Too much is under way. Try again.",
  503: "A source is down, or the server is loading or draining. Try again.",
});

export function describeApi(routes: readonly RouteDescription[], plan: Plan): object {
  const paths = routes.map(({ url, names, needs, operations }) => {
    const known = names ? [...plan[names].keys()] : [];
    const schema = { type: "string", ...(known.length > 0 && { enum: known }) };
    const isOpen = needs === "anyone";
    const methods = Object.entries(operations).map(([method, operation]) => {
      const responses = { ...(!isOpen && ACCESS_ERRORS), ...(names && WORK_ERRORS), ...operation.responses };
      const summary = operation.summary + (needs === "admin" ? ". It needs the admin's token" : "");
      return [method.toLowerCase(), { ...operation, summary, responses, security: isOpen ? [] : undefined }];
    });
    const parameters = names && [{ name: "name", in: "path", required: true, schema }];
    return [url.replace(":name", "{name}"), { parameters, ...Object.fromEntries(methods) }];
  });
  return {
    openapi: "3.1.0",
    info: { title: "sidejoin", version: VERSION, description: "Widens JSON events with dimension data." },
    security: plan.server.token === undefined ? [{}, { token: [] }] : [{ token: [] }],
    paths: Object.fromEntries(paths),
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
