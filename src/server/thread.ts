// The script of a worker of `sidejoin serve`.
import { joinCrew } from "../app/workers/member.js";
import type { ServerOptions } from "../config/server-options.js";
import { keysOf } from "./door.js";
import type { Problems } from "./log.js";
import { Metrics } from "./metrics.js";
import type { Office } from "./office.js";
import { type Doors, Station } from "./station.js";

export type StationMethods = Pick<Station, "obey" | "counters" | "readings" | "unmatched"> & {
  /** It comes before all else. */
  setUp(options: ServerOptions): void;
  /** Once its engine is open. */
  start(doors: Doors): Promise<void>;
  drain(): Promise<boolean>;
  close(): Promise<void>;
};

export interface HeadMethods extends Office, Problems {
  /** Says that a thread owes no more replies, and resolves once none does. */
  drained(): Promise<unknown>;
}

const metrics = new Metrics();
const { engine, chief } = joinCrew({ onRequest: (table, durationMs) => metrics.observeSource(table, durationMs) });
const head = chief.to<HeadMethods>();
const log: Problems = { problem: (...entry) => head.tell("problem", entry) };
const office: Office = {
  status: () => head.call("status"),
  metrics: () => head.call("metrics"),
  carryOut: (order) => head.call("carryOut", order),
};
let station: Station;
// Node aborts the process if a thread that is being ended still reads a request.
process.on("exit", () => station?.destroy());

chief.serve<StationMethods>({
  setUp(options) {
    station = new Station({
      engine,
      metrics,
      options,
      keys: keysOf(options, engine.config.locate),
      log,
      isShared: true,
    });
  },
  async start(doors) {
    // It rejects only for a fault of sidejoin's own, which is to end the thread.
    void station.serve();
    await station.listen(office, doors);
  },
  close() {
    station.destroy();
    return engine.close();
  },
  drain: () => station.drain(() => head.call("drained")),
  obey: (order) => station.obey(order),
  counters: () => station.counters(),
  readings: () => station.readings(),
  unmatched: (leastLookups) => station.unmatched(leastLookups),
});
