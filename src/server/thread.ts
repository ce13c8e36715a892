// The script of a worker of `sidejoin serve`.

import type { ServerOptions } from "../config/server-options.js";
import { joinCrew } from "../threads/worker.js";
import type { Coordinator } from "./coordinator.js";
import type { Problems } from "./log.js";
import { Metrics } from "./metrics.js";
import { certificateOf } from "./transport.js";
import { type Doors, Station } from "./worker.js";

export type StationMethods = Pick<Station, "applyAdmin" | "counters" | "readings" | "unmatched"> & {
  /** It comes before all else. */
  setUp(options: ServerOptions): void;
  /** Once its engine is open. */
  start(doors: Doors): Promise<void>;
  drain(): Promise<boolean>;
  close(): Promise<void>;
};

export interface CoordinatorMethods extends Coordinator, Problems {
  /** Says that a thread owes no more replies, and resolves once none does. */
  drained(): Promise<unknown>;
}

const metrics = new Metrics();
const { engine, firstThread } = joinCrew({
  onRequest: (table, durationMs) => metrics.observeSource(table, durationMs),
});
const remote = firstThread.to<CoordinatorMethods>();
const log: Problems = { problem: (...entry) => remote.tell("problem", entry) };
const coordinator: Coordinator = {
  status: () => remote.call("status"),
  metrics: () => remote.call("metrics"),
  administer: (request) => remote.call("administer", request),
};
let station: Station;
// Node aborts the process if a thread that is being ended still reads a request.
process.on("exit", () => station?.destroy());

firstThread.serve<StationMethods>({
  setUp(options) {
    station = new Station({
      engine,
      metrics,
      options,
      certificate: certificateOf(options, engine.config.locate),
      log,
      isShared: true,
    });
  },
  async start(doors) {
    // It rejects only for a fault of sidejoin's own, which is to end the thread.
    void station.serve();
    await station.listen(coordinator, doors);
  },
  close() {
    station.destroy();
    return engine.close();
  },
  drain: () => station.drain(() => remote.call("drained")),
  applyAdmin: (request) => station.applyAdmin(request),
  counters: () => station.counters(),
  readings: () => station.readings(),
  unmatched: (leastLookups) => station.unmatched(leastLookups),
});
