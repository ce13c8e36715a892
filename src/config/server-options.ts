// The options of `sidejoin serve`.
import * as z from "zod";
import { name, positiveDuration, size, wholeNumber } from "../base/options.js";

const port = wholeNumber(0, 65_535);
const token = z
  .string({ error: "text in quotes" })
  .regex(/^[!-~]+$/, "must be printable ASCII without spaces, and not empty.");

export const DEFAULT_GRPC_PORT = 7071;

export const serverOptions = z.strictObject({
  host: name.default("127.0.0.1").describe("The address to listen on. Any but a loopback one needs `token`."),
  port: port.prefault(7070).describe("For HTTP. 0 picks a free one. With `socket`, only a port that is given is used."),
  grpcPort: z
    .union([port, z.literal(false)], { error: "a port, or false" })
    .optional()
    .describe(
      `For gRPC, or \`false\` for none. Default \`${DEFAULT_GRPC_PORT}\` if that is free, or none with a socket.`,
    ),
  socket: name.optional().describe("A Unix socket for HTTP, relative to the config file."),
  grpcSocket: name.optional().describe("A Unix socket for gRPC."),
  token: token.optional().describe("The bearer token that all but probes and metrics need."),
  adminToken: token.optional().describe("The bearer token that pushing, reloading and invalidating need."),
  tls: z
    .strictObject({
      cert: name.describe("A PEM file with the server's certificate chain."),
      key: name.describe("A PEM file with its key."),
    })
    .optional()
    .describe("For both protocols."),
  maxBodyBytes: size(2 ** 28, "256MB")
    .prefault("16MB")
    .describe("The largest JSON body or gRPC message. NDJSON is streamed, and has no limit."),
  maxRequests: wholeNumber(1)
    .prefault(1024)
    .describe(
      "The most requests and streams in flight. Any more get 429. One of several pipelines may take three quarters.",
    ),
  maxWaitingBytes: size().prefault("32MB").describe("The most that their bodies may take together. Past that, 429."),
  maxConnections: wholeNumber(1).prefault(10_000).describe("On each port. Any more are closed at once."),
  stallTimeout: positiveDuration
    .prefault("30s")
    .describe("How long a client may take over a body, or let a stream stand still."),
  drainTimeout: positiveDuration.prefault("30s").describe("How long requests in flight may take after SIGTERM."),
  exitOnFailure: z
    .boolean()
    .default(false)
    .describe("Whether to drain and exit with code 1 when a pipeline with its own input fails."),
});

/** `port` is undefined if `socket` has taken the place of the default port. */
export type ServerOptions = Omit<z.output<typeof serverOptions>, "port"> & { readonly port: number | undefined };
