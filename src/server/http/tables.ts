// The routes under /v1/tables.

import { quote } from "../../base/wording.js";
import { frameJson } from "../../formats/json/framing.js";
import type { TableReader } from "../../model/table.js";
import type { AdminRequest } from "../admin.js";
import { ApiError } from "../api-error.js";
import type { Coordinator } from "../protocol.js";
import type { Service, TimeParameters } from "../service.js";
import { readBody, requireBodyFormat } from "./body.js";
import { type HttpCall, type NamedRequest, sendResults, withoutStallTimeout } from "./responses.js";

type Pair = readonly [name: string, value: string];

const TIME_PARAMETERS = ["asOf", "tolerance", "wait"];

export async function getRows(service: Service, call: HttpCall): Promise<void> {
  const { request, reply } = call;
  const table = service.table(request.params.name);
  const pairs = (/\?(.*)/.exec(request.url)?.[1] ?? "").split("&").filter(Boolean).map(decodePair);
  const isTimeParameter = ([name]: Pair): boolean =>
    TIME_PARAMETERS.includes(name) && !table.keyShape.columns.includes(name);
  const time: TimeParameters = Object.fromEntries(pairs.filter(isTimeParameter));
  const keyPairs = pairs.filter((pair) => !isTimeParameter(pair));
  const text = request.method === "POST" ? await readJsonBody(request, service) : formatQueryKey(keyPairs, table);
  const keys = frameJson(text, service.limits.maxEventBytes);
  const lookingUp = service.admission.run(text.length, () => service.lookUp(table, keys.frames, time));
  const { results, statuses } = await withoutStallTimeout(reply, lookingUp);
  reply.header("sidejoin-status", [...new Set(statuses)].join(", ")).header("cache-control", "no-store");
  sendResults(call, results, keys);
}

export async function pushChanges(service: Service, coordinator: Coordinator, call: HttpCall): Promise<void> {
  const { name: table } = service.table(call.request.params.name);
  const isLines = requireBodyFormat(call.request.raw, true) === "ndjson";
  const body = await readBody(call.request.raw, service);
  await administer(coordinator, call, { kind: "changes", table, isLines, body });
}

export async function invalidateKeys(service: Service, coordinator: Coordinator, call: HttpCall): Promise<void> {
  const { name: table } = service.table(call.request.params.name);
  await administer(coordinator, call, { kind: "invalidate", table, body: await readJsonBody(call.request, service) });
}

export async function reloadTable(service: Service, coordinator: Coordinator, call: HttpCall): Promise<void> {
  const { name: table } = service.table(call.request.params.name);
  const body = await readBody(call.request.raw, service);
  if (body.length > 0) requireBodyFormat(call.request.raw, false);
  await service.admission.run(0, () => administer(coordinator, call, { kind: "reload", table, body }));
}

async function administer(coordinator: Coordinator, { reply }: HttpCall, request: AdminRequest): Promise<void> {
  const outcome = await withoutStallTimeout(reply, coordinator.administer(request));
  if ("code" in outcome) throw new ApiError(outcome.code, outcome.message);
  reply.send(outcome);
}

function readJsonBody({ raw }: NamedRequest, service: Service): Promise<Buffer> {
  requireBodyFormat(raw, false);
  return readBody(raw, service);
}

/** As a key object. A parameter is text, which matches a number that is spelled the same. */
function formatQueryKey(pairs: readonly Pair[], { keyShape: { columns } }: TableReader): Buffer {
  const isKey = pairs.length === columns.length && columns.every((column) => pairs.some(([name]) => name === column));
  if (isKey) return Buffer.from(JSON.stringify(Object.fromEntries(pairs)));
  const example = columns.map((column) => `${encodeURIComponent(column)}=…`).join("&");
  throw new ApiError("bad-request", `The query must have each key column once, and nothing else: ?${example}`);
}

function decodePair(pair: string): Pair {
  const [name = "", ...rest] = pair.replaceAll("+", " ").split("=");
  try {
    return [decodeURIComponent(name), decodeURIComponent(rest.join("="))];
  } catch {
    throw new ApiError("bad-request", `${quote(pair)} is not percent-encoded UTF-8. Write a percent sign as %25.`);
  }
}
