import { createServer, type ServerResponse } from "node:http";
import type { Engine } from "../engine/engine.js";
import { formatMetrics, METRICS_TYPE } from "../telemetry/exposition.js";
import { Telemetry } from "../telemetry/telemetry.js";
import type { WorkerPool } from "../threads/worker-pool.js";
import { listen } from "./listener.js";

const MAX_CONNECTIONS = 100;

/** Serves /metrics and /healthz for `sidejoin run`. It does not keep the process alive. */
export class MetricsServer {
  readonly telemetry = new Telemetry();

  /** Returns the address that it listens on. @throws SidejoinError */
  async listen({ host, port }: { host: string; port: number }, engine: Engine, pool?: WorkerPool): Promise<string> {
    const sendMetrics = async (response: ServerResponse): Promise<void> => {
      const counters = this.telemetry.readCounters(engine);
      const text = await formatMetrics({ ...counters, stats: (await pool?.stats()) ?? counters.stats, engine });
      response.writeHead(200, { "content-type": METRICS_TYPE }).end(text);
    };
    const server = createServer(({ url = "" }, response) => {
      const [path] = url.split("?");
      // The counters cannot be read once a worker has died, which ends the run.
      if (path === "/metrics") sendMetrics(response).catch(() => response.writeHead(503).end());
      else if (path === "/healthz")
        response.writeHead(200, { "content-type": "application/json" }).end('{"status":"alive"}');
      else response.writeHead(404).end("A run serves only /metrics and /healthz.\n");
    });
    server.on("connection", (socket) => socket.unref()).unref();
    return (await listen(server, { host, maxConnections: MAX_CONNECTIONS }, { port }, "--metrics")).address;
  }
}
