// The HTTP door: Fastify, with its parsers set aside so that bodies stay bytes.

import { type Server, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { type FastifyError, type FastifyInstance, type FastifyReply, fastify } from "fastify";
import { quote } from "../../base/wording.js";
import { hasBegunResponse } from "../../io/net/private-apis.js";
import type { AccessControl } from "../access.js";
import { ApiError } from "../api-error.js";
import type { Coordinator } from "../protocol.js";
import type { Service } from "../service.js";
import { type Certificate, type ListenTarget, listen, type Transport } from "../transport.js";
import { JSON_TYPE } from "./body.js";
import { JSON_REPLY, type NamedRequest, sendError, trackResponse } from "./replies.js";
import type { RouteContext } from "./routes.js";
import { PAGE_URL, ROUTES, type Route, sendPage } from "./routes.js";
import { NdjsonStreams } from "./stream.js";

/** Longer than the usual load balancer's, so that it is not the server that closes a connection as it is reused. */
const KEEP_ALIVE_MS = 72_000;

export interface HttpDeps {
  readonly service: Service;
  readonly access: AccessControl;
  readonly certificate: Certificate | undefined;
  readonly coordinator: Coordinator;
}

/** @throws SidejoinError if it cannot listen. */
export async function openHttp(parts: HttpDeps, where: ListenTarget): Promise<Transport> {
  const { service, certificate } = parts;
  const { options } = service;
  const streams = new NdjsonStreams(service);
  const app = createApp(parts, { service, streams, coordinator: parts.coordinator });
  await app.ready();
  const server: Server = app.server;
  server.headersTimeout = options.stallTimeout;
  const { address, descriptor, stop } = await listen(server, options, where, "--port");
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

function createApp({ service, access, certificate }: HttpDeps, context: RouteContext): FastifyInstance {
  const { options, metrics } = service;
  const refuse = (reply: FastifyReply, error: unknown): void => sendError(reply, service.explain(error));
  const app = fastify({
    https: certificate ?? null,
    connectionTimeout: options.stallTimeout,
    keepAliveTimeout: KEEP_ALIVE_MS,
    routerOptions: { maxParamLength: 4096, ignoreTrailingSlash: true, querystringParser: () => ({}) },
    frameworkErrors: (_error, _request, reply) =>
      refuse(reply, new ApiError("bad-request", "The path is not percent-encoded UTF-8.")),
    clientErrorHandler: refuseBrokenRequest,
  }) as FastifyInstance;
  app.removeAllContentTypeParsers();
  // Only a type that is named is found without parsing the header.
  for (const type of [JSON_TYPE, "*"]) app.addContentTypeParser(type, (_request, _body, done) => done(null));
  app.setErrorHandler((error: FastifyError, _request, reply) => refuse(reply, refusalOfFastify(error) ?? error));

  async function answer(route: Route, request: NamedRequest, reply: FastifyReply): Promise<void> {
    const { host, origin, authorization } = request.headers;
    const apiError =
      access.checkOrigin(host, origin) ??
      access.checkToken(authorization, route.needs) ??
      (route.needsTables ? service.unreadiness() : undefined);
    if (service.phase === "draining") reply.header("connection", "close");
    try {
      // A browser has no way to send the token for the page, which will ask for it.
      if (apiError?.code === "unauthorized" && route.url === PAGE_URL)
        sendPage(reply.code(401).header("www-authenticate", "Bearer"));
      else if (apiError !== undefined) refuse(reply, apiError);
      else await route.handle({ request, reply, pending: trackResponse(reply, service.pendingResponses) }, context);
    } catch (error) {
      refuse(reply, error);
    }
    metrics.countResponse("http", route.url, reply.statusCode);
  }

  for (const route of ROUTES) {
    const methods = Object.keys(route.operations);
    const error = new ApiError("wrong-method", `Use ${methods.join(" or ")} here.`);
    const handle: Route["handle"] = ({ reply }) => refuse(reply.header("allow", methods.join(", ")), error);
    const wrongMethod = { ...route, needsTables: false, handle };
    app.all(route.url, (request: NamedRequest, reply) => {
      const isAllowed = methods.includes(request.method === "HEAD" ? "GET" : request.method);
      void answer(isAllowed ? route : wrongMethod, request, reply);
    });
  }
  app.setNotFoundHandler((request, reply) => {
    const apiError = new ApiError(
      "not-found",
      `There is nothing at ${quote(request.url.split("?")[0]!)}. /openapi.json lists the routes.`,
    );
    void answer(
      { operations: {}, url: "other", needs: "anyone", handle: () => refuse(reply, apiError) },
      request as NamedRequest,
      reply,
    );
  });
  return app;
}

function refusalOfFastify({ statusCode = 500, message }: FastifyError): ApiError | undefined {
  if (statusCode === 415)
    return new ApiError("wrong-content-type", "The Content-Type is malformed. Use application/json.");
  return statusCode < 500 ? new ApiError("bad-request", message) : undefined;
}

/** What is not even HTTP gets the same shape, unless a response has begun. */
function refuseBrokenRequest({ code }: { readonly code: string }, socket: Socket): void {
  const [status, apiError] =
    code === "HPE_HEADER_OVERFLOW"
      ? [431, new ApiError("too-large", "The URL and the headers are too long. Post long keys in a body.")]
      : code === "ERR_HTTP_REQUEST_TIMEOUT"
        ? [408, new ApiError("stalled", "The headers took too long (server.stallTimeout).")]
        : [400, new ApiError("bad-request", "The request is not valid HTTP/1.1. gRPC has a port of its own.")];
  const body = JSON.stringify(apiError);
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nconnection: close\r\ncontent-type: ${JSON_REPLY}`;
  if (socket.writable && !hasBegunResponse(socket))
    socket.write(`${head}\r\ncontent-length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
  socket.destroy();
}
