// The gRPC transport, with standard health checking and reflection.
import { createServer, type Socket } from "node:net";
import { fileURLToPath } from "node:url";
import { Server, ServerCredentials, ServerInterceptingCall, type ServerInterceptor, status } from "@grpc/grpc-js";
import { loadSync, type ServiceDefinition } from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import { HealthImplementation } from "grpc-health-check";
import { packageFile } from "../../base/package.js";
import { type ListenTarget, listen, type Transport, type TransportDeps } from "../transport.js";
import { GrpcHandlers, toGrpcStatus } from "./calls.js";
import { describeHealth } from "./health.js";

const SERVICE = "sidejoin.v1.EnrichService";
const PROTO = fileURLToPath(packageFile("proto/sidejoin/v1/enrich.proto"));
/** How long a health watch or a reflection stream gets to end by itself, once all other work is done. */
const LINGER_MS = 1000;

/** Starts the gRPC server. @throws SidejoinError if it cannot listen. */
export async function openGrpc(deps: TransportDeps, target: ListenTarget): Promise<Transport> {
  const { service, certificate } = deps;
  const { options } = service;
  const { clock } = service.engine.runtime;
  const server = new Server({
    "grpc.max_receive_message_length": options.maxBodyBytes,
    "grpc.max_concurrent_streams": options.maxRequests * 2,
    // A peer that has vanished would otherwise keep its streams for ever.
    "grpc.keepalive_time_ms": 60_000,
    "grpc.enable_channelz": 0,
    interceptors: options.token === undefined ? [] : [createTokenInterceptor(deps)],
  });
  const definitions = loadSync(PROTO, { defaults: true, keepCase: true });
  const sockets = new Map<string, Socket>();
  const calls = new GrpcHandlers(service, (peer) => sockets.get(peer)?.destroy());
  const health = new HealthImplementation({ "": "NOT_SERVING", [SERVICE]: "NOT_SERVING" });
  server.addService(definitions[SERVICE] as ServiceDefinition, calls.methods);
  health.addToServer(server);
  new ReflectionService({ ...definitions, ...describeHealth() }).addToServer(server);

  // The server uses its own TCP listener, since grpc-js cannot limit the number of connections.
  const credentials = certificate
    ? ServerCredentials.createSsl(null, [{ cert_chain: certificate.cert, private_key: certificate.key }])
    : ServerCredentials.createInsecure();
  const injector = server.createConnectionInjector(credentials);
  const listener = createServer({ noDelay: true }, (socket) => {
    const peer = `${socket.remoteAddress}:${socket.remotePort}`;
    const closeIfSilent = () => socket.bytesRead === 0 && socket.destroy();
    const cancel = clock.after(options.stallTimeout, closeIfSilent, { isBackground: true });
    sockets.set(peer, socket);
    socket.once("close", () => sockets.delete(peer)).once("close", cancel);
    injector.injectConnection(socket);
  });
  const { address, descriptor, stop } = await listen(listener, options, target, "--grpc-port");
  const destroy = (): void => {
    stop();
    server.forceShutdown();
  };
  return {
    address,
    descriptor,
    onPhase(phase) {
      for (const name of ["", SERVICE]) health.setStatus(name, phase === "ready" ? "SERVING" : "NOT_SERVING");
      // A stream may stay open for days, so a drain ends it and its client continues with another server.
      if (phase === "draining") calls.stopStreams(service.checkReady()!);
    },
    close: () =>
      new Promise<void>((resolve) => {
        const cancel = clock.after(LINGER_MS, resolve);
        stop();
        server.tryShutdown(() => resolve(cancel()));
      }),
    interrupt() {},
    destroy,
  };
}

/** Creates the interceptor that checks the token before a call's first message is read. */
function createTokenInterceptor({ service: { metrics }, access }: TransportDeps): ServerInterceptor {
  return ({ path }, call) =>
    new ServerInterceptingCall(call, {
      start: (next) =>
        next({
          onReceiveMetadata(metadata, proceed) {
            const needs = path.startsWith("/grpc.health.") ? "anyone" : "user";
            const apiError = access.checkToken(metadata.get("authorization")[0]?.toString(), needs);
            if (apiError === undefined) return proceed(metadata);
            metrics.countResponse("grpc", path.split("/")[2]!, status[toGrpcStatus(apiError).code]);
            call.sendStatus(toGrpcStatus(apiError));
          },
        }),
    });
}
