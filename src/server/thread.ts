// The script of a worker of `sidejoin serve`.

import { startWorker } from "../threads/worker.js";
import type { ProblemLog } from "./log.js";
import { Metrics } from "./metrics.js";
import type { Coordinator, CoordinatorMethods } from "./protocol.js";
import { loadCertificate } from "./transport.js";
import type { ServerWorkerMethods } from "./worker.js";
import { ServerWorker } from "./worker.js";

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
// Node aborts the process if a thread that is being ended still reads a request.
process.on("exit", () => serverWorker?.destroy());

mainThread.serve<ServerWorkerMethods>({
  setUp(options) {
    serverWorker = new ServerWorker({
      engine,
      metrics,
      options,
      certificate: loadCertificate(options, engine.plan.locate),
      log,
      isShared: true,
    });
  },
  async start(transports) {
    // It rejects only for a fault of sidejoin's own, which is to end the thread.
    void serverWorker.serve();
    await serverWorker.listen(coordinator, transports);
  },
  close() {
    serverWorker.destroy();
    return engine.close();
  },
  drain: () => serverWorker.drain(() => remote.call("drained")),
  applyAdmin: (request) => serverWorker.applyAdmin(request),
  counters: () => serverWorker.counters(),
  readings: () => serverWorker.readings(),
  unmatched: (leastLookups) => serverWorker.unmatched(leastLookups),
});
