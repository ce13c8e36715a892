// The worker's side of a `WorkerPool`.

import { workerData } from "node:worker_threads";
import { systemClock } from "../base/clock.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import { Engine, type EngineDeps } from "../engine/engine.js";
import { compilePlan, type TablePlan } from "../engine/plan.js";
import { assembleTable } from "../engine/tables/assembly.js";
import type { TableReader } from "../model/table.js";
import { Channel } from "./channel.js";
import { deserializeConfig } from "./config-transfer.js";
import type { MainThreadMethods, WorkerInit, WorkerMethods } from "./protocol.js";
import type { SendLookup } from "./remote-table.js";
import { type PartialAnswers, RemoteTable } from "./remote-table.js";
import { SharedTable } from "./shared-table.js";
import { chooseSharing, shareLimits } from "./sharing.js";

/** Creates this thread's engine, and serves the main thread's calls. */
export function startWorker({ observeRequest }: Pick<EngineDeps, "observeRequest"> = {}): {
  engine: Engine;
  mainThread: Channel<MainThreadMethods>;
} {
  const { port, config: sent, outageWatch, ...workerContext } = workerData as WorkerInit;
  const plan = compilePlan(deserializeConfig(sent));
  const mainThread = new Channel<MainThreadMethods>(port);
  const pendingLookups = new Map<number, (reply: PartialAnswers) => void>();
  let lastId = 0;
  const { memory, ...share } = shareLimits(plan, workerContext, systemClock);
  const engine = new Engine(plan, {
    clock: systemClock,
    warn: (message, edge) => mainThread.post("warn", [message, edge]),
    outageWatch,
    observeRequest,
    memory,
    sharing: { ...share, findBorrowed },
  });
  const { registry } = engine;

  function findBorrowed(table: TablePlan, tableId: string, runtime: RuntimeContext): TableReader | undefined {
    const sharing = chooseSharing(table, workerContext.count);
    if (sharing === "local") return undefined;
    const { spec } = assembleTable(table, table.mode, runtime);
    if (sharing === "shared") return new SharedTable(spec, table.options.staleIfError ?? Infinity, runtime);
    const send: SendLookup = (request, callers, onReply) => {
      const id = ++lastId;
      const listeners = callers.map((caller, i) => caller.onGone?.(() => mainThread.post("abandon", [id, i])));
      pendingLookups.set(id, (reply) => {
        if (reply.isLast) for (const remove of listeners) remove?.();
        onReply(reply);
      });
      mainThread.post("lookUp", [id, tableId, request]);
    };
    return new RemoteTable(spec, runtime.clock, send, (rows) => mainThread.post("writeBack", [tableId, rows]));
  }

  mainThread.serve<WorkerMethods>({
    open: (pipelines, options) => engine.open(pipelines, options),
    // This thread may have closed a replaced table before the main thread has.
    updateSnapshot: (tableId, snapshot) => (registry.find(tableId) as SharedTable | undefined)?.update(snapshot),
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
