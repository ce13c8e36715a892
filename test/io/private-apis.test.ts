// Each test pins down an undocumented behaviour of Node or of a driver that sidejoin relies on.

import { once } from "node:events";
import { fstatSync, readFileSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { connect, createServer } from "node:net";
import { PassThrough } from "node:stream";
import { connect as connectTls, createServer as createTlsServer } from "node:tls";
import { promisify } from "node:util";
import { HeadObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { Server, ServerCredentials, ServerInterceptingCall } from "@grpc/grpc-js";
import { trace } from "@opentelemetry/api";
import { NodeTracerProvider } from "@opentelemetry/sdk-trace-node";
import { HealthImplementation } from "grpc-health-check";
import { Redis } from "ioredis";
import { createConnection } from "mysql2";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import {
  closeWithSocket,
  findDescriptor,
  findDriverSocket,
  findGrpcStream,
  hasBegunResponse,
  hasTracerProvider,
  interceptData,
  isEmptyAwsError,
  setTlsHost,
} from "../../src/io/net/private-apis.js";
import { makeCertificate } from "../support/certificate.js";
import { connectGrpc } from "../support/sidecar.js";
import { serve } from "../support/web.js";

const host = "127.0.0.1";
const REQUEST = "GET / HTTP/1.1\r\nhost: localhost\r\n\r\n";

async function listen(server) {
  await once(server.listen(0, host), "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

function connectTo(port) {
  const socket = connect(port, host).on("error", () => {});
  onTestFinished(() => void socket.destroy());
  return socket;
}

test("a gRPC server's first interceptor can reach the call's stream, which has one data listener", async () => {
  const counts = [];
  const intercept = (_method, call) =>
    counts.push(findGrpcStream(call).listenerCount("data")) && new ServerInterceptingCall(call);
  const server = new Server({ interceptors: [intercept] });
  onTestFinished(() => server.forceShutdown());
  new HealthImplementation({ "": "SERVING" }).addToServer(server);
  const port = await promisify(server.bindAsync).call(server, `${host}:0`, ServerCredentials.createInsecure());
  expect([await connectGrpc(`${host}:${port}`).health(), counts]).toEqual(["SERVING", [1]]);
});

test("a registered tracer provider can be seen without OpenTelemetry's API", () => {
  expect(hasTracerProvider()).toBe(false);
  trace.setGlobalTracerProvider(new NodeTracerProvider());
  onTestFinished(() => trace.disable());
  expect(hasTracerProvider()).toBe(true);
});

test("a server's descriptor is that of a socket", async () => {
  const server = createServer();
  await listen(server);
  expect(fstatSync(findDescriptor(server)).isSocket()).toBe(true);
});

test("a connection shows whether a response has begun on it", async () => {
  const server = createHttpServer();
  connectTo(await listen(server)).write(REQUEST);
  const [{ socket }, response] = await once(server, "request");
  expect(hasBegunResponse(socket)).toBe(false);
  response.write("a");
  expect(hasBegunResponse(socket)).toBe(true);
});

test("a response that waits behind a pipelined request is closed with its connection", async () => {
  const closed = [];
  let requests = 0;
  const server = createHttpServer(({ socket }, response) => {
    const number = ++requests;
    closeWithSocket(
      response.on("close", () => closed.push(number)),
      socket,
    );
  });
  const client = connectTo(await listen(server));
  client.write(REQUEST + REQUEST);
  await expect.poll(() => requests).toBe(2);
  client.destroy();
  await expect.poll(() => closed.toSorted()).toEqual([1, 2]);
});

test("TLS over a socket checks the certificate for the host that was set on it", async () => {
  const [cert, key] = Object.values(makeCertificate()).map((path) => readFileSync(path));
  const socket = connectTo(await listen(createTlsServer({ cert, key })));
  setTlsHost(socket, host);
  const checked = [];
  const options = { socket, ca: cert, checkServerIdentity: (name) => void checked.push(name) };
  await once(connectTls(options), "secureConnect");
  expect(checked).toEqual([host]);
});

test("each driver's connection shows its socket", async () => {
  const port = await listen(createServer());
  const [forMysql, forPostgres] = [connectTo(port), connectTo(port)];
  expect(findDriverSocket(createConnection({ stream: forMysql }).on("error", () => {}))).toBe(forMysql);
  expect(findDriverSocket(new pg.Client({ stream: () => forPostgres }).connection)).toBe(forPostgres);
  const redis = new Redis({ host, port }).on("error", () => {});
  onTestFinished(() => redis.disconnect());
  await once(redis, "connect");
  expect(findDriverSocket(redis).remotePort).toBe(port);
});

test("what a listener throws for a chunk reaches the interceptor", async () => {
  const socket = new PassThrough().on("data", () => expect.fail("It cannot be parsed."));
  const caught = [];
  interceptData(socket, (chunk, deliver) => {
    try {
      return deliver();
    } catch ({ message }) {
      caught.push([String(chunk), message]);
    }
  });
  socket.write("a");
  await expect.poll(() => caught).toEqual([["a", "It cannot be parsed."]]);
});

test("the AWS SDK's message for an error without a body is known", async () => {
  const { url } = await serve((_, response) => response.writeHead(403).end());
  const credentials = { accessKeyId: "a", secretAccessKey: "b" };
  const client = new S3Client({ endpoint: url, region: "us-east-1", forcePathStyle: true, credentials });
  onTestFinished(() => client.destroy());
  expect(await client.send(new HeadObjectCommand({ Bucket: "b", Key: "k" })).catch(isEmptyAwsError)).toBe(true);
});
