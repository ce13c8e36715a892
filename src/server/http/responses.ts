// Sends results and errors as HTTP responses.

import type { OutgoingHttpHeaders } from "node:http";
import { finished } from "node:stream";
import type { FastifyReply, FastifyRequest } from "fastify";
import { giveBack } from "../../base/pool.js";
import type { Frames } from "../../formats/frames.js";
import { closeWithSocket } from "../../io/net/private-apis.js";
import { ApiError, CODES } from "../api-error.js";
import type { ConfigGeneration } from "../generation.js";
import type { PendingResponse, PendingResponses, RequestCaller } from "../pending-responses.js";
import type { SentApiError } from "../protocol.js";
import type { RequestResults } from "../request-results.js";

export type NamedRequest = FastifyRequest<{ Params: { name: string } }>;

/** One HTTP request and its pending response. */
export interface HttpCall {
  readonly request: NamedRequest;
  readonly reply: FastifyReply;
  readonly pending: PendingResponse;
  readonly generation: ConfigGeneration;
}

type JsonBody = { readonly isArray: boolean; readonly frames: Frames };

export const JSON_RESPONSE_TYPE = "application/json; charset=utf-8";

/** Sends an array with 200, and a single value with 200, 204 if null, or 4xx if rejected. Owns the results. */
export function sendResults(call: HttpCall, results: RequestResults, { isArray, frames }: JsonBody): void {
  const { reply, pending } = call;
  if (!isArray && results.isNull(0)) return void reply.code(204).send();
  const code = isArray ? undefined : results.rejects.get(0)?._error.code;
  if (code !== undefined) reply.code(code === "invalid-json" ? 400 : frames.faults.has(0) ? 413 : 422);
  const body = isArray ? results.toArray() : results.valueAt(0);
  if (isArray) {
    results.release();
    // The socket reads from the buffer until the response has finished.
    reply.raw.once("finish", () => giveBack(body));
  }
  pending.setSize(body.length);
  reply.header("content-type", JSON_RESPONSE_TYPE).send(body);
}

/** Sends what the coordinator has answered. @throws ApiError */
export async function sendOutcome(reply: FastifyReply, work: Promise<object | SentApiError>): Promise<void> {
  const outcome = await withoutStallTimeout(reply, work);
  if ("code" in outcome) throw new ApiError(outcome.code, outcome.message);
  reply.send(outcome);
}

export function sendError(reply: FastifyReply, apiError: ApiError): void {
  const [status] = CODES[apiError.code];
  if (status === 401) reply.header("www-authenticate", "Bearer");
  if (status === 408) reply.header("connection", "close");
  if (status === 429 || status === 503) reply.header("retry-after", "1");
  const body = JSON.stringify(apiError);
  const { raw: request } = reply.request;
  reply.code(status).header("content-type", JSON_RESPONSE_TYPE);
  const willClose = !reply.raw.shouldKeepAlive || reply.getHeader("connection") === "close";
  if (request.complete || !willClose || status === 408) return void reply.send(body);
  // If the connection closed now, a client that is still sending would see a broken pipe instead of the error.
  const headers = { ...reply.getHeaders(), "content-length": Buffer.byteLength(body) } as OutgoingHttpHeaders;
  reply.hijack().raw.writeHead(status, headers).write(body);
  finished(request.resume(), () => reply.raw.end());
}

/** Opens a pending response, which settles once the response is sent or the client disconnects. */
export function trackResponse(
  { raw: response, request }: FastifyReply,
  responses: PendingResponses,
  caller: Pick<RequestCaller, "timeoutMs" | "trace">,
): PendingResponse {
  const { socket } = request.raw;
  const pending = responses.open(() => socket.destroy(), caller);
  response.on("close", () => pending.settle(response.writableEnded));
  closeWithSocket(response, socket);
  return pending;
}

/** Suspends the stall timeout during `work`, since a client that is waiting for the server has not stalled. */
export async function withoutStallTimeout<Result>({ raw }: FastifyReply, work: Promise<Result>): Promise<Result> {
  raw.on("timeout", ignore);
  try {
    return await work;
  } finally {
    raw.off("timeout", ignore);
  }
}

function ignore(): void {}
