// Sends every kind of request at a fixed rate, from clients that mostly behave. A wrong result ends the benchmark.
import { request as httpRequest } from "node:http";
import { Pool } from "undici";
import { grpcClient } from "./clients.js";

export const KEYS = 100_000;
const ENRICH = "/v1/pipelines/p/enrich";
const TICK_MS = 10;

const keyOf = () => Math.floor(Math.random() ** 4 * KEYS);
const eventsOf = (length) => Array.from({ length }, () => `{"k":${keyOf()},"n":9007199254740993}`);

export function mixedLoad({ http, grpc: grpcAddress }) {
  const pool = new Pool(http, { connections: 64 });
  const grpc = grpcClient(
    grpcAddress,
    Array.from({ length: 1000 }, () => eventsOf(50)),
  );
  const counts = { requests: 0, stale: 0, fallback: 0, failed: 0 };
  let latenciesMs = [];

  async function send(path, body, type = "json") {
    const headers = { "content-type": `application/${type}` };
    const reply = await pool.request({ path, method: body === undefined ? "GET" : "POST", headers, body });
    return { status: reply.statusCode, text: await reply.body.text() };
  }

  async function expectStatus(sending, ...allowed) {
    const { status, text } = await sending;
    if (!allowed.includes(status)) throw new Error(`${status} ${text}`);
    return text;
  }

  /** Every key is in every source, so no outage may show as a miss. */
  function check(result) {
    for (const table of ["redis", "postgres", "export"]) {
      const status = result[`${table}_status`];
      if (status !== "failed" && result[table]?.name !== `thing ${result.k}`) throw new Error(JSON.stringify(result));
      if (status !== "found") counts[status]++;
    }
  }

  async function enrich(count) {
    const beganMs = performance.now();
    const text = await expectStatus(send(ENRICH, `[${eventsOf(count)}]`), 200);
    latenciesMs.push(performance.now() - beganMs);
    JSON.parse(text).forEach(check);
  }

  async function stream() {
    const text = await expectStatus(send(ENRICH, `${eventsOf(2000).join("\n")}\nbroken\n`, "x-ndjson"), 200);
    const results = text
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));
    if (results.pop()._error.code !== "invalid-json" || results.length !== 2000)
      throw new Error("A stream is not whole.");
    results.forEach(check);
  }

  /** Disconnects in the middle of a request. */
  function vanish(type) {
    const request = httpRequest(http + ENRICH, {
      method: "POST",
      headers: { "content-type": `application/${type}` },
      agent: false,
    });
    request.on("error", () => {}).write(`${eventsOf(100).join("\n")}\n`);
    setTimeout(() => request.destroy(), Math.random() * 50);
  }

  const pushed = () => JSON.stringify(Array.from({ length: 100 }, () => ({ id: `session ${Math.random()}` })));
  /** Each kind of request, with its rate per second. */
  const KINDS = [
    [100, () => enrich(1)],
    [50, () => enrich(100)],
    [1, stream],
    [25, async () => (await grpc.send(counts.requests)) === "ok" || Promise.reject(new Error("A gRPC call failed."))],
    [25, () => expectStatus(send(`/v1/tables/redis/rows?id=${keyOf()}`), 200)],
    [5, () => expectStatus(send(ENRICH, '{"k":{}}'), 422)],
    [2, () => expectStatus(send("/v1/tables/pushed/changes", pushed()), 200)],
    [2, () => expectStatus(send("/v1/tables/postgres/invalidate", `{"keys":[${keyOf()}]}`), 200)],
    [2, () => vanish(Math.random() < 0.5 ? "json" : "x-ndjson")],
    [1, () => expectStatus(send("/v1/status"), 200)],
  ];

  const open = new Set();
  const [beganMs, sent] = [performance.now(), KINDS.map(() => 0)];
  const timer = setInterval(() => {
    for (const [i, [perSecond, work]] of KINDS.entries()) {
      for (; sent[i] < ((performance.now() - beganMs) * perSecond) / 1000; sent[i]++, counts.requests++) {
        const done = Promise.resolve(work()).then(() => open.delete(done));
        open.add(done);
      }
    }
  }, TICK_MS);

  return {
    /** Returns the latencies of the JSON requests since the last call. */
    takeLatencies() {
      const sorted = latenciesMs.sort((a, b) => a - b);
      latenciesMs = [];
      return { median: sorted[sorted.length >> 1], p99: sorted[Math.floor(sorted.length * 0.99)] };
    },
    async stop() {
      clearInterval(timer);
      await Promise.all(open);
      await Promise.all([pool.close(), grpc.close()]);
      return counts;
    },
  };
}
