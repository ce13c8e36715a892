import { finished } from "node:stream/promises";
import { MessageChannel, Worker } from "node:worker_threads";
import { getMessage, SidejoinError } from "../base/errors.js";
import { MemoryBudget } from "../base/memory-budget.js";
import { packageFile } from "../base/package.js";
import { Engine, type EngineDeps, type Stats } from "../engine/engine.js";
import type { Plan } from "../engine/plan.js";
import type { TableSharing } from "../engine/tables/context.js";
import type { PublishedSnapshot } from "../tables/preloaded/loader.js";
import { Channel, serializeError } from "./channel.js";
import { serializeConfig } from "./config-transfer.js";
import { mergeStats } from "./merge-stats.js";
import type { MainThreadMethods, WorkerInit, WorkerMethods } from "./protocol.js";
import { serveLookup } from "./remote-table.js";
import { chooseSharing, shareLimits } from "./sharing.js";

/** Threads warn of the same things. A warning is dropped if it is among so many that others gave last. */
const REMEMBERED_WARNINGS = 100;
/** By default each would keep 48 MB for young objects, of which the byte path makes few. */
const YOUNG_MB = 6;

/** The first thread's hold on its workers. It starts them, owns the tables that they borrow, and sums their counters. */
export class WorkerPool {
  /** This thread's own. */
  readonly engine: Engine;
  readonly channels: Channel<WorkerMethods>[] = [];
  /** It rejects once a worker has died. */
  readonly death: Promise<never>;
  /** Each resolves once a worker has ended, and what it printed has been passed on. */
  readonly #exits: Promise<unknown>[] = [];
  readonly #warnedBy = new Map<string, number>();
  /** The calls that a worker's death must reject. */
  readonly #pending = new Set<(error: SidejoinError) => void>();
  #dead: SidejoinError | undefined;

  /** `count` includes this thread. The others start at once, from the script `dist/threads/KIND.js`. */
  constructor(
    kind: "run" | "serve",
    count: number,
    plan: Plan,
    private readonly deps: EngineDeps,
  ) {
    const accounts = MemoryBudget.accountsFor(count);
    const { memory, limitConcurrency } = shareLimits(plan, { index: 0, count, accounts }, deps.clock);
    const findPublisher: TableSharing["findPublisher"] = (table) =>
      chooseSharing(table, count) === "shared" ? (snapshot) => this.#publish(table.name, snapshot) : undefined;
    const warn = (message: string): void => this.#warn(message, 0);
    this.engine = new Engine(plan, { ...deps, warn, memory, sharing: { limitConcurrency, findPublisher } });
    this.death = new Promise((_, reject) => this.#pending.add(reject));
    this.death.catch(() => {});
    const init = { config: serializeConfig(plan), count, accounts };
    for (let index = 1; index < count; index++) this.#start(kind, { ...init, index });
  }

  /** Opens the engine of every thread. */
  async open(pipelines: readonly string[], options: { readonly withAllTables?: boolean } = {}): Promise<void> {
    const opening = this.all((worker) => worker.call("open", pipelines, options));
    // They all fail alike, and this thread knows the config's lines.
    opening.catch(() => {});
    await this.engine.open(pipelines, options);
    await opening;
  }

  /** Asks every worker. @throws SidejoinError if one has died. */
  all<Result>(ask: (worker: Channel<WorkerMethods>) => Promise<Result>): Promise<Result[]> {
    return new Promise((resolve, reject) => {
      this.#pending.add(reject);
      if (this.#dead !== undefined) reject(this.#dead);
      Promise.all(this.channels.map(ask))
        .then(resolve, reject)
        .finally(() => this.#pending.delete(reject));
    });
  }

  async stats(): Promise<Stats> {
    const others = await this.all((worker) => worker.call("stats"));
    return others.reduce(mergeStats, this.engine.stats());
  }

  /** Only the process is to end after this, since each thread that ends closes the ports that they share. */
  async close(): Promise<void> {
    await Promise.allSettled(this.channels.map((worker, i) => Promise.race([worker.call("close"), this.#exits[i]])));
    await this.engine.close();
    for (const worker of this.channels) worker.post("end", []);
    await Promise.allSettled(this.#exits);
  }

  #start(kind: string, init: Omit<WorkerInit, "port">): void {
    const { port1, port2: port } = new MessageChannel();
    const worker = new Worker(packageFile(`dist/threads/${kind}.js`), {
      workerData: { ...init, port } satisfies WorkerInit,
      argv: process.argv.slice(2),
      transferList: [port],
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_MB },
    });
    const channel = new Channel<WorkerMethods>(port1);
    worker.on("error", (error) => this.#onDeath(getMessage(error), error));
    worker.on("exit", (code) => this.#onDeath(`it ended with code ${code}`));
    // A worker keeps the process alive only while it has something to wait for, as this thread's own work does.
    port1.unref();
    channel.onTraffic = () => worker.ref();
    channel.serve<MainThreadMethods>({
      warn: (message) => this.#warn(message, init.index),
      ask: (id, table, question) =>
        serveLookup(this.engine.table(table), question, (reply) => channel.post("reply", [id, reply])),
      idle: (received) => received === channel.sent && worker.unref(),
    });
    this.#exits.push(Promise.all([finished(worker.stdout), finished(worker.stderr)]));
    this.channels.push(channel);
  }

  async #publish(table: string, { outage, ...snapshot }: PublishedSnapshot): Promise<void> {
    const shared = { ...snapshot, outage: outage && { ...outage, error: serializeError(outage.error) } };
    await this.all((worker) => worker.call("updateSnapshot", table, shared));
  }

  #onDeath(reason: string, cause?: unknown): void {
    this.#dead ??= new SidejoinError(`A worker has died: ${reason.replace(/\.$/, "")}.`, { cause });
    for (const reject of this.#pending) reject(this.#dead);
  }

  #warn(message: string, index: number): void {
    const warnedBy = this.#warnedBy;
    if ((warnedBy.get(message) ?? index) !== index) return;
    warnedBy.set(message, index);
    if (warnedBy.size > REMEMBERED_WARNINGS) warnedBy.delete(warnedBy.keys().next().value!);
    this.deps.warn(message);
  }
}
