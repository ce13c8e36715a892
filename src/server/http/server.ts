// The HTTP transport: Fastify, with its body parsers disabled so that bodies stay bytes.

import { type Server, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { type FastifyError, type FastifyInstance, type FastifyReply, fastify } from "fastify";
import { parseTimeout } from "../../base/caller.js";
import { SourceError } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import { hasBegunResponse } from "../../io/net/private-apis.js";
import { startServerSpan } from "../../telemetry/tracing.js";
import { ApiError } from "../api-error.js";
import type { ListenTarget } from "../listener.js";
import { listen } from "../listener.js";
import type { PendingResponse } from "../pending-responses.js";
import type { Coordinator } from "../protocol.js";
import type { Transport, TransportDeps } from "../transport.js";
import { REQUEST_ID, TIMEOUT } from "../transport.js";
import { JSON_TYPE } from "./body.js";
import { Quiescer } from "./quiescer.js";
import { JSON_RESPONSE_TYPE, type NamedRequest, sendError, trackResponse } from "./responses.js";
import { PAGE_URL, ROUTES, type Route, type RouteContext, sendPage } from "./routes.js";
import { NdjsonStreams } from "./stream.js";

/** Longer than a typical load balancer's idle timeout, so the server never closes a connection that is being reused. */
const KEEP_ALIVE_MS = 72_000;
/** How long the last clients of a drain get to finish sending, and to read their 503. */
const LINGER_MS = 1000;
/** The code under which a request is counted if its client has left first. It is nginx's. */
const CLIENT_CLOSED = 499;

/** Starts the HTTP server. @throws SidejoinError if it cannot listen. */
export async function openHttp(
  deps: TransportDeps,
  coordinator: Coordinator,
  target: ListenTarget,
): Promise<Transport> {
  const { service, certificate } = deps;
  const { options } = service;
  const streams = new NdjsonStreams(service);
  const quiescer = new Quiescer(service.clock);
  const app = createApp(deps, { service, streams, coordinator }, { quiescer, isUnix: target.path !== undefined });
  await app.ready();
  const server: Server = app.server;
  server.headersTimeout = options.stallTimeout;
  server.on("connection", quiescer.onActivity);
  const { address, descriptor, close, stop } = await listen(server, options, target, "--port");
  return {
    address: target.path === undefined ? `${certificate ? "https" : "http"}://${address}` : address,
    descriptor,
    onPhase() {},
    quiesce: () => quiescer.quiesce(),
    close: () =>
      new Promise<void>((resolve) => {
        const cancel = service.clock.after(LINGER_MS, resolve);
        // This closes the idle connections. Each of the others gets its answer, with `Connection: close`.
        void close().then(() => resolve(cancel()));
        quiescer.release();
      }),
    interrupt: (apiError) => streams.stopAll(apiError),
    destroy() {
      stop();
      server.closeAllConnections();
    },
  };
}

function createApp(
  { service, access, certificate }: TransportDeps,
  context: RouteContext,
  { quiescer, isUnix }: { quiescer: Quiescer; isUnix: boolean },
): FastifyInstance {
  const { options } = service;
  const fail = (reply: FastifyReply, error: unknown): ApiError => {
    const apiError = service.reportError(error, reply.request.headers[REQUEST_ID] as string | undefined);
    sendError(reply, apiError);
    return apiError;
  };
  const app = fastify({
    https: certificate ?? null,
    connectionTimeout: options.stallTimeout,
    keepAliveTimeout: KEEP_ALIVE_MS,
    routerOptions: { maxParamLength: 4096, ignoreTrailingSlash: true, querystringParser: () => ({}) },
    frameworkErrors: (_error, _request, reply) =>
      void fail(reply, new ApiError("bad-request", "The path is not percent-encoded UTF-8.")),
    clientErrorHandler: answerMalformedRequest,
  }) as FastifyInstance;
  app.removeAllContentTypeParsers();
  // JSON is registered by name, because Fastify then finds its parser without parsing the header.
  for (const type of [JSON_TYPE, "*"]) app.addContentTypeParser(type, (_request, _body, done) => done(null));
  app.setErrorHandler(
    (error: FastifyError, _request, reply) => void fail(reply, translateFastifyError(error) ?? error),
  );

  async function answer(route: Route, request: NamedRequest, reply: FastifyReply): Promise<void> {
    const { method, headers } = request;
    const requestId = headers[REQUEST_ID];
    quiescer.onActivity();
    if (quiescer.held !== undefined) await quiescer.held;
    if (requestId !== undefined) reply.raw.setHeader(REQUEST_ID, requestId);
    if (service.phase === "draining") reply.header("connection", "close");
    const span = route.names && startServerSpan(`${method} ${route.url}`, () => headers);
    let pending: PendingResponse | undefined;
    let failure: ApiError | undefined;
    try {
      if (admit(route, request, reply)) {
        const caller = { timeoutMs: parseTimeout(headers[TIMEOUT], "Sidejoin-Timeout"), trace: span?.trace };
        pending = trackResponse(reply, service.pendingResponses, caller);
        const call = { request, reply, pending, generation: service.current };
        await call.generation.use(() => route.handle(call, context));
      }
    } catch (error) {
      if (pending?.isGone && error instanceof SourceError) reply.hijack();
      else failure = fail(reply, error);
    }
    const code = pending?.isGone ? CLIENT_CLOSED : reply.statusCode;
    service.countResponse("http", route.url, code);
    span?.end(
      {
        "http.request.method": method,
        "http.route": route.url,
        "http.response.status_code": code,
        [route.names === "tables" ? "sidejoin.table" : "sidejoin.pipeline"]: request.params.name,
        "sidejoin.request_id": requestId,
      },
      code >= 500 ? failure?.message : undefined,
    );
  }

  /** Returns whether the route is to handle the request. @throws ApiError */
  function admit(route: Route, { headers }: NamedRequest, reply: FastifyReply): boolean {
    // No web page can reach a Unix socket, and its clients send any Host.
    const apiError =
      (isUnix ? undefined : access.checkOrigin(headers.host, headers.origin)) ??
      access.checkToken(headers.authorization, route.needs) ??
      (route.needsTables ? service.checkReady() : undefined);
    if (apiError === undefined) return true;
    // A browser cannot send the token when it loads the page, so the page is sent anyway and prompts for the token.
    if (apiError.code !== "unauthorized" || route.url !== PAGE_URL) throw apiError;
    sendPage(reply.code(401).header("www-authenticate", "Bearer"));
    return false;
  }

  for (const route of ROUTES) {
    const methods = Object.keys(route.operations);
    const error = new ApiError("wrong-method", `Use ${methods.join(" or ")} here.`);
    const handle: Route["handle"] = ({ reply }) => fail(reply.header("allow", methods.join(", ")), error);
    const wrongMethod = { ...route, needsTables: false, handle };
    app.all(route.url, (request: NamedRequest, reply) => {
      const isAllowed = methods.includes(request.method === "HEAD" ? "GET" : request.method);
      void answer(isAllowed ? route : wrongMethod, request, reply);
    });
  }
  app.setNotFoundHandler((request, reply) => {
    const message = `There is nothing at ${quote(request.url.split("?")[0]!)}. /openapi.json lists the routes.`;
    const handle = () => fail(reply, new ApiError("not-found", message));
    void answer({ operations: {}, url: "other", needs: "anyone", handle }, request as NamedRequest, reply);
  });
  return app;
}

function translateFastifyError({ statusCode = 500, message }: FastifyError): ApiError | undefined {
  if (statusCode === 415)
    return new ApiError("wrong-content-type", "The Content-Type is malformed. Use application/json.");
  return statusCode < 500 ? new ApiError("bad-request", message) : undefined;
}

/** Answers a request that Node could not parse with the usual JSON error, unless a response has already begun. */
function answerMalformedRequest({ code }: { readonly code: string }, socket: Socket): void {
  const [status, apiError] =
    code === "HPE_HEADER_OVERFLOW"
      ? [431, new ApiError("too-large", "The URL and the headers are too long. Post long keys in a body.")]
      : code === "ERR_HTTP_REQUEST_TIMEOUT"
        ? [408, new ApiError("stalled", "The headers took too long (server.stallTimeout).")]
        : [400, new ApiError("bad-request", "The request is not valid HTTP/1.1. gRPC has a port of its own.")];
  const body = JSON.stringify(apiError);
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nconnection: close\r\ncontent-type: ${JSON_RESPONSE_TYPE}`;
  if (socket.writable && !hasBegunResponse(socket))
    socket.write(`${head}\r\ncontent-length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
  socket.destroy();
}
