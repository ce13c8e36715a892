// The HTTP transport: Fastify, with its body parsers disabled so that bodies stay bytes.

import { type Server, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { type FastifyError, type FastifyInstance, type FastifyReply, fastify } from "fastify";
import { quote } from "../../base/wording.js";
import { hasBegunResponse } from "../../io/net/private-apis.js";
import { ApiError } from "../api-error.js";
import type { Coordinator } from "../protocol.js";
import { type ListenTarget, listen, type Transport, type TransportDeps } from "../transport.js";
import { JSON_TYPE } from "./body.js";
import { JSON_RESPONSE_TYPE, type NamedRequest, sendError, trackResponse } from "./responses.js";
import { PAGE_URL, ROUTES, type Route, type RouteContext, sendPage } from "./routes.js";
import { NdjsonStreams } from "./stream.js";

/** Longer than a typical load balancer's idle timeout, so the server never closes a connection that is being reused. */
const KEEP_ALIVE_MS = 72_000;

/** Starts the HTTP server. @throws SidejoinError if it cannot listen. */
export async function openHttp(
  deps: TransportDeps,
  coordinator: Coordinator,
  target: ListenTarget,
): Promise<Transport> {
  const { service, certificate } = deps;
  const { options } = service;
  const streams = new NdjsonStreams(service);
  const app = createApp(deps, { service, streams, coordinator });
  await app.ready();
  const server: Server = app.server;
  server.headersTimeout = options.stallTimeout;
  const { address, descriptor, stop } = await listen(server, options, target, "--port");
  const destroy = (): void => {
    stop();
    server.closeAllConnections();
  };
  return {
    address: `${certificate ? "https" : "http"}://${address}`,
    descriptor,
    onPhase() {},
    close: async () => destroy(),
    interrupt: (apiError) => streams.stopAll(apiError),
    destroy,
  };
}

function createApp({ service, access, certificate }: TransportDeps, context: RouteContext): FastifyInstance {
  const { options, metrics } = service;
  const fail = (reply: FastifyReply, error: unknown): void => sendError(reply, service.reportError(error));
  const app = fastify({
    https: certificate ?? null,
    connectionTimeout: options.stallTimeout,
    keepAliveTimeout: KEEP_ALIVE_MS,
    routerOptions: { maxParamLength: 4096, ignoreTrailingSlash: true, querystringParser: () => ({}) },
    frameworkErrors: (_error, _request, reply) =>
      fail(reply, new ApiError("bad-request", "The path is not percent-encoded UTF-8.")),
    clientErrorHandler: answerMalformedRequest,
  }) as FastifyInstance;
  app.removeAllContentTypeParsers();
  // JSON is registered by name, because Fastify then finds its parser without parsing the header.
  for (const type of [JSON_TYPE, "*"]) app.addContentTypeParser(type, (_request, _body, done) => done(null));
  app.setErrorHandler((error: FastifyError, _request, reply) => fail(reply, translateFastifyError(error) ?? error));

  async function answer(route: Route, request: NamedRequest, reply: FastifyReply): Promise<void> {
    const { host, origin, authorization } = request.headers;
    const apiError =
      access.checkOrigin(host, origin) ??
      access.checkToken(authorization, route.needs) ??
      (route.needsTables ? service.checkReady() : undefined);
    if (service.phase === "draining") reply.header("connection", "close");
    try {
      // A browser cannot send the token when it loads the page, so the page is sent anyway and prompts for the token.
      if (apiError?.code === "unauthorized" && route.url === PAGE_URL)
        sendPage(reply.code(401).header("www-authenticate", "Bearer"));
      else if (apiError !== undefined) fail(reply, apiError);
      else await route.handle({ request, reply, pending: trackResponse(reply, service.pendingResponses) }, context);
    } catch (error) {
      fail(reply, error);
    }
    metrics.countResponse("http", route.url, reply.statusCode);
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
    const handle = (): void => fail(reply, new ApiError("not-found", message));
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
