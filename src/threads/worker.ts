// A worker's side of a crew.
import { workerData } from "node:worker_threads";
import { systemClock } from "../base/clock.js";
import { modeOf } from "../config/schema.js";
import { Engine, type Surroundings } from "../engine/engine.js";
import { partsOf } from "../engine/tables/parts.js";
import type { Reader } from "../model/table.js";
import { Channel } from "./channel.js";
import { configOf } from "./config-transfer.js";
import type { Brief, FirstThreadMethods, WorkerMethods } from "./protocol.js";
import { AskedTable, type PartialAnswers } from "./remote-table.js";
import { MirroredTable } from "./shared-table.js";
import { sharingOf } from "./sharing.js";

/** Makes this thread's engine, and answers the first thread's calls. */
export function joinCrew({ onRequest }: Pick<Surroundings, "onRequest"> = {}): {
  engine: Engine;
  firstThread: Channel<FirstThreadMethods>;
} {
  const { port, config: sent, ...seat } = workerData as Brief;
  const config = configOf(sent);
  const firstThread = new Channel<FirstThreadMethods>(port);
  const borrowed = new Map<string, Reader>();
  const questions = new Map<number, (reply: PartialAnswers) => void>();
  let lastId = 0;
  const engine = new Engine(config, {
    clock: systemClock,
    warn: (message) => firstThread.tell("warn", [message]),
    onRequest,
    seat: { ...seat, borrow },
  });

  function borrow(name: string): Reader | undefined {
    const options = config.settings.tables[name]!;
    const sharing = sharingOf(options, seat.count);
    if (sharing === "own" || borrowed.has(name)) return borrowed.get(name);
    const spec = partsOf(name, modeOf(options), config, engine.runtime).spec;
    const table =
      sharing === "mirrored"
        ? new MirroredTable(spec, options.staleIfError ?? Infinity, engine.runtime)
        : new AskedTable(spec, (question, onReply) => {
            questions.set(++lastId, onReply);
            firstThread.tell("ask", [lastId, name, question]);
          });
    return borrowed.set(name, table).get(name);
  }

  firstThread.serve<WorkerMethods>({
    open: (pipelines, options) => engine.open(pipelines, options),
    reflect: (table, reflection) => (borrow(table) as MirroredTable).reflect(reflection),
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
  firstThread.onTraffic = () => port.unref();
  process.on("beforeExit", () => {
    firstThread.tell("idle", [firstThread.received]);
    port.ref();
  });
  return { engine, firstThread };
}
