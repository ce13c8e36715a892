// A worker's side of a crew.

import { workerData } from "node:worker_threads";
import { systemClock } from "../base/clock.js";
import { Engine, type EngineDeps } from "../engine/engine.js";
import type { TablePlan } from "../engine/plan.js";
import { compilePlan } from "../engine/plan.js";
import { assembleTable } from "../engine/tables/assembly.js";
import type { TableReader } from "../model/table.js";
import { Channel } from "./channel.js";
import { deserializeConfig } from "./config-transfer.js";
import type { MainThreadMethods, WorkerInit, WorkerMethods } from "./protocol.js";
import { type PartialAnswers, RemoteTable } from "./remote-table.js";
import { SharedTable } from "./shared-table.js";
import { chooseSharing, shareLimits } from "./sharing.js";

/** Makes this thread's engine, and answers the first thread's calls. */
export function startWorker({ onRequest }: Pick<EngineDeps, "onRequest"> = {}): {
  engine: Engine;
  mainThread: Channel<MainThreadMethods>;
} {
  const { port, config: sent, ...workerContext } = workerData as WorkerInit;
  const plan = compilePlan(deserializeConfig(sent));
  const mainThread = new Channel<MainThreadMethods>(port);
  const borrowed = new Map<string, TableReader>();
  const questions = new Map<number, (reply: PartialAnswers) => void>();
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
    const { spec } = assembleTable(tablePlan, mode, engine.runtime);
    const table =
      sharing === "shared"
        ? new SharedTable(spec, options.staleIfError ?? Infinity, engine.runtime)
        : new RemoteTable(spec, (question, onReply) => {
            questions.set(++lastId, onReply);
            mainThread.post("ask", [lastId, name, question]);
          });
    return borrowed.set(name, table).get(name);
  }

  mainThread.serve<WorkerMethods>({
    open: (pipelines, options) => engine.open(pipelines, options),
    updateSnapshot: (table, snapshot) => (findBorrowed(plan.tables.get(table)!) as SharedTable).update(snapshot),
    stats: () => engine.stats(),
    reply(id, reply) {
      const onReply = questions.get(id)!;
      if (reply.isLast) questions.delete(id);
      onReply(reply);
    },
    close: () => engine.close(),
    end() {
      // What a map has printed would be lost, were the first thread's reader slow.
      port.ref();
      process.stdout.write("", () => process.stderr.write("", () => process.exit()));
    },
  });
  // With the port out of the count, Node tells when this thread has nothing else to wait for.
  mainThread.onTraffic = () => port.unref();
  process.on("beforeExit", () => {
    mainThread.post("idle", [mainThread.received]);
    port.ref();
  });
  return { engine, mainThread };
}
