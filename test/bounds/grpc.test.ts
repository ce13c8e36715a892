import { once } from "node:events";
import { connect } from "node:http2";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { makeConfig } from "../support/app.js";
import { SMALL_HEAP } from "../support/command.js";
import { launchSidecar } from "../support/served.js";
import { ENRICH } from "../support/sidecar.js";
import { MB } from "./support.js";

const serve = (server) => launchSidecar({ ...makeConfig({}), server }, { env: SMALL_HEAP });
/** Returns the Protobuf message of `count` events `{}`. */
const emptyEvents = (count) => Buffer.alloc(count * 4, "\x12\x02{}");

function frame(message, isCompressed = false) {
  const prefix = Buffer.of(Number(isCompressed), 0, 0, 0, 0);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/** Opens a call on a connection of its own. `outcome` resolves with its status and message. */
function call(server, path = "sidejoin.v1.EnrichService/Enrich", headers = {}) {
  const session = connect(`http://${server.grpcAddress}`, { maxSessionMemory: 100 }).on("error", () => {});
  onTestFinished(() => session.destroy());
  const stream = session.request({
    ":method": "POST",
    ":path": `/${path}`,
    "content-type": "application/grpc",
    ...headers,
  });
  const outcome = new Promise((resolve) => {
    const read = (fields) =>
      fields["grpc-status"] && resolve(`${fields["grpc-status"]} ${decodeURI(fields["grpc-message"])}`);
    stream
      .on("response", read)
      .on("trailers", read)
      .on("error", () => {})
      .resume();
  });
  return { stream, outcome, send: (bytes) => stream.end(bytes) && outcome };
}

test.each(["Enrich", "EnrichStream"])(
  "%s takes 100,000 events, and refuses more without decoding them",
  async (method) => {
    const server = await serve();
    const send = (count) => call(server, `sidejoin.v1.EnrichService/${method}`).send(frame(emptyEvents(count)));
    const refusal = "8 A request may have 100,000 events. Send fewer at once.";
    expect([await send(100_000), await send(100_001), await send(4 * MB)]).toEqual(["0 OK", refusal, refusal]);
  },
);

test("messages that lack their last byte count against maxWaitingBytes, until stallTimeout ends them", async () => {
  const server = await serve({ stallTimeout: "5s" });
  const most = frame(Buffer.alloc(15 * MB)).subarray(0, -1);
  const paths = [
    "sidejoin.v1.EnrichService/Enrich",
    "sidejoin.v1.EnrichService/EnrichStream",
    "grpc.health.v1.Health/Check",
  ];
  const calls = Array.from({ length: 60 }, (_, i) => call(server, paths[i % 3]));
  for (const { stream } of calls) stream.write(most);
  expect(new Set(await Promise.all(calls.map(({ outcome }) => outcome)))).toEqual(
    new Set([
      "8 32MB of requests are waiting (server.maxWaitingBytes). Try again shortly.",
      "4 The message took more than 5s (server.stallTimeout).",
    ]),
  );
  expect([await server.metric("waiting_bytes"), (await server.send(ENRICH, "{}")).status]).toEqual([0, 200]);
  expect(await server.metric("process_resident_memory_bytes")).toBeLessThan(500 * MB);
});

test("a call that never sends its message stalls, and a client that leaves gives its bytes back", async () => {
  const server = await serve({ stallTimeout: "2s" });
  const [silent, leaving] = [call(server), call(server)];
  leaving.stream.write(frame(Buffer.alloc(1000)).subarray(0, 500));
  await expect.poll(() => server.metric("waiting_bytes")).toBe(500);
  leaving.stream.destroy();
  await expect.poll(() => server.metric("waiting_bytes")).toBe(0);
  expect(await silent.outcome).toBe("4 The message took more than 2s (server.stallTimeout).");
});

test("a message may be cut anywhere, and is bounded after it is decompressed", async () => {
  const server = await serve({ maxBodyBytes: 1000 });
  const { stream, outcome } = call(server);
  for (const byte of frame(emptyEvents(1))) await new Promise((resolve) => stream.write(Buffer.of(byte), resolve));
  await once(stream.end(), "close");
  const sendGzipped = (message) => call(server, undefined, { "grpc-encoding": "gzip" }).send(frame(message, true));
  const tooLarge = "8 The message is larger than 1000B (server.maxBodyBytes). Send less at once.";
  expect([
    await outcome,
    await sendGzipped(gzipSync(emptyEvents(250))),
    await sendGzipped(gzipSync(emptyEvents(251))),
    await call(server).send(frame(emptyEvents(251))),
    await sendGzipped(Buffer.from("no")),
    await call(server).send(frame(Buffer.of(0x12, 9))),
  ]).toEqual([
    "0 OK",
    "0 OK",
    tooLarge,
    tooLarge,
    "3 The message is damaged, or compressed with neither gzip nor deflate.",
    "3 The message is not a valid request for /sidejoin.v1.EnrichService/Enrich.",
  ]);
});
