// The entry point of a worker thread of `sidejoin serve`.

import { startWorker } from "../threads/worker.js";
import type { ProblemLog } from "./log.js";
import { Metrics } from "./metrics.js";
import type { Coordinator, CoordinatorMethods } from "./protocol.js";
import { ServerWorker, type ServerWorkerMethods } from "./worker.js";

const metrics = new Metrics();
const { engine, mainThread } = startWorker({
  onRequest: (table, durationMs) => metrics.observeSource(table, durationMs),
});
const remote = mainThread.to<CoordinatorMethods>();
const log: ProblemLog = { problem: (...entry) => remote.post("problem", entry) };
const coordinator: Coordinator = {
  status: () => remote.call("status"),
  metrics: () => remote.call("metrics"),
  administer: (request) => remote.call("administer", request),
};
let serverWorker: ServerWorker;
// Node aborts the process if a terminating thread is still reading a request.
process.on("exit", () => serverWorker?.destroy());

mainThread.serve<ServerWorkerMethods>({
  setUp(options) {
    serverWorker = new ServerWorker({ engine, metrics, options, log, isShared: true });
  },
  async start(addresses) {
    // `serve` rejects only for a bug in sidejoin, and the unhandled rejection is then meant to end the thread.
    void serverWorker.serve();
    await serverWorker.listen(coordinator, addresses);
  },
  close() {
    serverWorker.destroy();
    return engine.close();
  },
  drain: () => serverWorker.drain(() => remote.call("drained")),
  applyAdmin: (request) => serverWorker.applyAdmin(request),
  readCounters: () => serverWorker.readCounters(),
  snapshotMetrics: () => serverWorker.snapshotMetrics(),
  findUnmatched: (minLookups) => serverWorker.findUnmatched(minLookups),
});
