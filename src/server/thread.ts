// The script of a worker of `sidejoin serve`.

import type { ServerOptions } from "../config/server-options.js";
import { startWorker } from "../threads/worker.js";
import type { Coordinator } from "./coordinator.js";
import type { ProblemLog } from "./log.js";
import { Metrics } from "./metrics.js";
import { certificateOf } from "./transport.js";
import { type ListenAddresses, ServerWorker } from "./worker.js";

export type ServerWorkerMethods = Pick<ServerWorker, "applyAdmin" | "counters" | "readings" | "unmatched"> & {
  /** It comes before all else. */
  setUp(options: ServerOptions): void;
  /** Once its engine is open. */
  start(transports: ListenAddresses): Promise<void>;
  drain(): Promise<boolean>;
  close(): Promise<void>;
};

export interface CoordinatorMethods extends Coordinator, ProblemLog {
  /** Says that a thread owes no more replies, and resolves once none does. */
  drained(): Promise<unknown>;
}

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
      certificate: certificateOf(options, engine.config.locate),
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
