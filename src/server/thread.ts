// The entry point of a worker thread of `sidejoin serve`.

import { compilePlan } from "../engine/plan.js";
import { Telemetry } from "../telemetry/telemetry.js";
import { deserializeConfig } from "../threads/config-transfer.js";
import { startWorker } from "../threads/worker.js";
import type { ProblemLog } from "./log.js";
import type { Coordinator, CoordinatorMethods } from "./protocol.js";
import { ServerWorker, type ServerWorkerMethods } from "./worker.js";

const telemetry = new Telemetry();
const { engine, mainThread } = startWorker(telemetry);
const remote = mainThread.to<CoordinatorMethods>();
const log: ProblemLog = { problem: (...entry) => remote.post("problem", entry) };
const coordinator: Coordinator = {
  status: () => remote.call("status"),
  metrics: () => remote.call("metrics"),
  administer: (request) => remote.call("administer", request),
  reloadConfig: () => remote.call("reloadConfig"),
};
let serverWorker: ServerWorker;
// Node aborts the process if a terminating thread is still reading a request.
process.on("exit", () => serverWorker?.destroy());

mainThread.serve<ServerWorkerMethods>({
  setUp(options) {
    serverWorker = new ServerWorker({ engine, telemetry, options, log, isShared: true });
  },
  async start(sockets) {
    // `serve` rejects only for a bug in sidejoin, and the unhandled rejection is then meant to end the thread.
    void serverWorker.serve();
    await serverWorker.listen(coordinator, sockets);
  },
  close() {
    serverWorker.destroy();
    return serverWorker.closeEngines();
  },
  drain: () => serverWorker.drain(() => remote.call("waitForOthers")),
  applyAdmin: (request) => serverWorker.applyAdmin(request),
  readCounters: (explainsMisses) => serverWorker.readCounters(explainsMisses),
  async prepareReload(config, generation) {
    await serverWorker.prepareReload(compilePlan(deserializeConfig(config)), generation);
  },
  commitReload: (generation) => serverWorker.commitReload(generation),
  retire: (generation) => serverWorker.retire(generation),
  findUnmatched: (minLookups) => serverWorker.findUnmatched(minLookups),
});
