// The worker's side of a `WorkerPool`.

import { workerData } from "node:worker_threads";
import { systemClock } from "../base/clock.js";
import { Engine, type EngineDeps } from "../engine/engine.js";
import { compilePlan, type TablePlan } from "../engine/plan.js";
import { assembleTable } from "../engine/tables/assembly.js";
import type { TableReader } from "../model/table.js";
import { Channel } from "./channel.js";
import { deserializeConfig } from "./config-transfer.js";
import type { MainThreadMethods, WorkerInit, WorkerMethods } from "./protocol.js";
import { type LookupRequest, type PartialAnswers, RemoteTable } from "./remote-table.js";
import { SharedTable } from "./shared-table.js";
import { chooseSharing, shareLimits } from "./sharing.js";

/** Creates this thread's engine, and serves the main thread's calls. */
export function startWorker({ onRequest }: Pick<EngineDeps, "onRequest"> = {}): {
  engine: Engine;
  mainThread: Channel<MainThreadMethods>;
} {
  const { port, config: sent, ...workerContext } = workerData as WorkerInit;
  const plan = compilePlan(deserializeConfig(sent));
  const mainThread = new Channel<MainThreadMethods>(port);
  const borrowed = new Map<string, TableReader>();
  const pendingLookups = new Map<number, (reply: PartialAnswers) => void>();
  let lastId = 0;
  const { memory, limitConcurrency } = shareLimits(plan, workerContext, systemClock);
  const engine = new Engine(plan, {
    clock: systemClock,
    warn: (message) => mainThread.post("warn", [message]),
    onRequest,
    memory,
    sharing: { limitConcurrency, findBorrowed },
  });

  function findBorrowed(tablePlan: TablePlan): TableReader | undefined {
    const { name, mode, options } = tablePlan;
    const sharing = chooseSharing(tablePlan, workerContext.count);
    if (sharing === "local" || borrowed.has(name)) return borrowed.get(name);
    const { runtime } = engine;
    const { spec } = assembleTable(tablePlan, mode, runtime);
    const send = (request: LookupRequest, onReply: (reply: PartialAnswers) => void): void => {
      pendingLookups.set(++lastId, onReply);
      mainThread.post("lookUp", [lastId, name, request]);
    };
    const { staleIfError = Infinity } = options;
    const table = sharing === "shared" ? new SharedTable(spec, staleIfError, runtime) : new RemoteTable(spec, send);
    borrowed.set(name, table);
    return table;
  }

  mainThread.serve<WorkerMethods>({
    open: (pipelines, options) => engine.open(pipelines, options),
    updateSnapshot: (table, snapshot) => (findBorrowed(plan.tables.get(table)!) as SharedTable).update(snapshot),
    stats: () => engine.stats(),
    reply(id, reply) {
      const onReply = pendingLookups.get(id)!;
      if (reply.isLast) pendingLookups.delete(id);
      onReply(reply);
    },
    close: () => engine.close(),
    end() {
      // Flush before exiting, or what a map has printed would be lost if the main thread's output is read slowly.
      port.ref();
      process.stdout.write("", () => process.stderr.write("", () => process.exit()));
    },
  });
  // While the port is unreferenced, Node emits `beforeExit` as soon as this thread has no other pending work.
  mainThread.onTraffic = () => port.unref();
  process.on("beforeExit", () => {
    mainThread.post("idle", [mainThread.received]);
    port.ref();
  });
  return { engine, mainThread };
}
