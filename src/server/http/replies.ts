// Sending results and refusals.

import type { OutgoingHttpHeaders } from "node:http";
import { finished } from "node:stream";
import type { FastifyReply, FastifyRequest } from "fastify";
import { giveBack } from "../../base/pool.js";
import type { Frames } from "../../formats/frames.js";
import { closeWithSocket } from "../../io/net/private-apis.js";
import { type ApiError, CODES } from "../api-error.js";
import type { PendingResponse, PendingResponses } from "../pending-responses.js";
import type { RequestResults } from "../request-results.js";

export type NamedRequest = FastifyRequest<{ Params: { name: string } }>;

/** One request, and the reply that is owed for it. */
export interface HttpCall {
  readonly request: NamedRequest;
  readonly reply: FastifyReply;
  readonly pending: PendingResponse;
}

export const JSON_REPLY = "application/json; charset=utf-8";

/** An array in full. One value is 200, 204 if it is null, or its reject. It owns the results. */
export function sendResults(
  { reply, pending }: HttpCall,
  results: RequestResults,
  asked: { isArray: boolean; frames: Frames },
): void {
  if (!asked.isArray && results.isNull(0)) return void reply.code(204).send();
  const code = asked.isArray ? undefined : results.rejects.get(0)?._error.code;
  if (code !== undefined) reply.code(code === "invalid-json" ? 400 : asked.frames.faults.has(0) ? 413 : 422);
  const body = asked.isArray ? results.toArray() : results.valueAt(0);
  if (asked.isArray) {
    results.release();
    // The socket reads the buffer until then.
    reply.raw.once("finish", () => giveBack(body));
  }
  pending.setSize(body.length);
  reply.header("content-type", JSON_REPLY).send(body);
}

export function sendError(reply: FastifyReply, apiError: ApiError): void {
  const [status] = CODES[apiError.code];
  if (status === 401) reply.header("www-authenticate", "Bearer");
  if (status === 408) reply.header("connection", "close");
  if (status === 429 || status === 503) reply.header("retry-after", "1");
  const body = JSON.stringify(apiError);
  const { raw: request } = reply.request;
  reply.code(status).header("content-type", JSON_REPLY);
  const willClose = !reply.raw.shouldKeepAlive || reply.getHeader("connection") === "close";
  if (request.complete || !willClose || status === 408) return void reply.send(body);
  // Were the connection closed now, a client that is still sending would see a broken pipe and no reason.
  const headers = { ...reply.getHeaders(), "content-length": Buffer.byteLength(body) } as OutgoingHttpHeaders;
  reply.hijack().raw.writeHead(status, headers).write(body);
  finished(request.resume(), () => reply.raw.end());
}

/** It is settled once the response has gone, or the client has. */
export function trackResponse(
  { raw: response, request }: FastifyReply,
  pendingResponses: PendingResponses,
): PendingResponse {
  const { socket } = request.raw;
  const pending = pendingResponses.open(() => socket.destroy());
  response.on("close", pending.settle);
  closeWithSocket(response, socket);
  return pending;
}

/** While the server is the one that is waited for, the connection is not stalled, however quiet it is. */
export async function withoutStallTimeout<Result>({ raw }: FastifyReply, work: Promise<Result>): Promise<Result> {
  raw.on("timeout", ignore);
  try {
    return await work;
  } finally {
    raw.off("timeout", ignore);
  }
}

function ignore(): void {}
