import { finished } from "node:stream/promises";
import { MessageChannel, Worker } from "node:worker_threads";
import { getMessage, SidejoinError } from "../base/errors.js";
import { MemoryBudget } from "../base/memory-budget.js";
import { packageFile } from "../base/package.js";
import type { OutageEdge } from "../base/runtime-context.js";
import { Engine, type EngineDeps, type Stats } from "../engine/engine.js";
import type { Plan } from "../engine/plan.js";
import type { TableSharing } from "../engine/tables/context.js";
import type { PublishedSnapshot } from "../tables/preloaded/loader.js";
import { Channel, serializeError } from "./channel.js";
import { serializeConfig } from "./config-transfer.js";
import { mergeStats } from "./merge-stats.js";
import type { MainThreadMethods, WorkerInit, WorkerMethods } from "./protocol.js";
import type { LookupRequest } from "./remote-table.js";
import { serveLookup } from "./remote-table.js";
import { chooseSharing, shareLimits } from "./sharing.js";

/** Threads report the same warnings, so this many recent ones are remembered to drop another thread's duplicates. */
const REMEMBERED_WARNINGS = 100;
/** The size of a worker's young generation. The default is 48 MB, but the byte path allocates few objects. */
const YOUNG_GENERATION_MB = 6;

/** Starts the worker threads from the main thread, owns the tables that they borrow, and sums their counters. */
export class WorkerPool {
  /** The main thread's first engine. */
  readonly engine: Engine;
  readonly channels: Channel<WorkerMethods>[] = [];
  /** A promise that rejects once a worker has died. */
  readonly death: Promise<never>;
  /** Each resolves once a worker has ended, and what it printed has been passed on. */
  readonly #exits: Promise<unknown>[] = [];
  readonly #warnedBy = new Map<string, number>();
  /** The calls that a worker's death must reject. */
  readonly #pending = new Set<(error: SidejoinError) => void>();
  #deathError: SidejoinError | undefined;

  /** `count` includes this thread. The others start at once, from the script `dist/threads/KIND.js`. */
  constructor(
    kind: "run" | "serve",
    count: number,
    plan: Plan,
    private readonly deps: EngineDeps,
  ) {
    const accounts = MemoryBudget.createAccounts(count);
    const { memory, ...share } = shareLimits(plan, { index: 0, count, accounts }, deps.clock);
    const findPublisher: TableSharing["findPublisher"] = (table, id) =>
      chooseSharing(table, count) === "shared" ? (snapshot) => this.#publish(id, snapshot) : undefined;
    const warn: EngineDeps["warn"] = (message, edge) => this.#warn(message, edge, 0);
    this.engine = new Engine(plan, { ...deps, warn, memory, sharing: { ...share, findPublisher } });
    this.death = new Promise((_, reject) => this.#pending.add(reject));
    this.death.catch(() => {});
    const init = { config: serializeConfig(plan), count, accounts, outageWatch: deps.outageWatch };
    for (let index = 1; index < count; index++) this.#start(kind, { ...init, index });
  }

  /** Opens the engine of every thread. */
  async open(pipelines: readonly string[], options: { readonly withAllTables?: boolean } = {}): Promise<void> {
    const opening = this.callAll((worker) => worker.call("open", pipelines, options));
    // All threads fail in the same way. Prefer this thread's error, which has the config's line numbers.
    opening.catch(() => {});
    await this.engine.open(pipelines, options);
    await opening;
  }

  /** Calls every worker, and resolves with their results. @throws SidejoinError if one has died. */
  callAll<Result>(call: (worker: Channel<WorkerMethods>) => Promise<Result>): Promise<Result[]> {
    return new Promise((resolve, reject) => {
      this.#pending.add(reject);
      if (this.#deathError !== undefined) reject(this.#deathError);
      Promise.all(this.channels.map(call))
        .then(resolve, reject)
        .finally(() => this.#pending.delete(reject));
    });
  }

  async stats(): Promise<Stats> {
    const others = await this.callAll((worker) => worker.call("stats"));
    return others.reduce(mergeStats, this.engine.stats());
  }

  /** Ends the workers. Call this only before the process exits, since an ending thread closes the shared ports. */
  async close(closeOwn = (): Promise<unknown> => this.engine.close()): Promise<void> {
    await Promise.allSettled(this.channels.map((worker, i) => Promise.race([worker.call("close"), this.#exits[i]])));
    await closeOwn();
    for (const worker of this.channels) worker.post("end", []);
    await Promise.allSettled(this.#exits);
  }

  #start(kind: string, init: Omit<WorkerInit, "port">): void {
    const { port1, port2: port } = new MessageChannel();
    const worker = new Worker(packageFile(`dist/threads/${kind}.js`), {
      workerData: { ...init, port } satisfies WorkerInit,
      argv: process.argv.slice(2),
      transferList: [port],
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    });
    const channel = new Channel<WorkerMethods>(port1);
    worker.on("error", (error) => this.#onDeath(getMessage(error), error));
    worker.on("exit", (code) => this.#onDeath(`it ended with code ${code}`));
    // A worker keeps the process alive only while it has something to wait for, as this thread's own work does.
    port1.unref();
    channel.onTraffic = () => worker.ref();
    const pendingLookups = new Map<number, LookupRequest["callers"]>();
    channel.serve<MainThreadMethods>({
      warn: (message, edge) => this.#warn(message, edge, init.index),
      lookUp: (id, tableId, request) => {
        pendingLookups.set(id, request.callers);
        serveLookup(this.engine.registry.find(tableId)!, request, this.deps.clock, (reply) => {
          if (reply.isLast) pendingLookups.delete(id);
          channel.post("reply", [id, reply]);
        });
      },
      writeBack: (tableId, rows) => this.engine.registry.find(tableId)?.writeBack?.(rows),
      abandon: (id, caller) => Object.assign(pendingLookups.get(id)?.all[caller] ?? {}, { isGone: true }),
      idle: (received) => received === channel.sent && worker.unref(),
    });
    this.#exits.push(Promise.all([finished(worker.stdout), finished(worker.stderr)]));
    this.channels.push(channel);
  }

  async #publish(tableId: string, { outage, ...snapshot }: PublishedSnapshot): Promise<void> {
    const shared = { ...snapshot, outage: outage && { ...outage, error: serializeError(outage.error) } };
    await this.callAll((worker) => worker.call("updateSnapshot", tableId, shared));
  }

  #onDeath(reason: string, cause?: unknown): void {
    this.#deathError ??= new SidejoinError(`A worker has died: ${reason.replace(/\.$/, "")}.`, { cause });
    for (const reject of this.#pending) reject(this.#deathError);
  }

  #warn(message: string, edge: OutageEdge | undefined, index: number): void {
    const warnedBy = this.#warnedBy;
    if ((warnedBy.get(message) ?? index) !== index) return;
    // The next outage has the same message as the last, and another thread may meet it first.
    if (edge === "recovery") warnedBy.clear();
    warnedBy.set(message, index);
    if (warnedBy.size > REMEMBERED_WARNINGS) warnedBy.delete(warnedBy.keys().next().value!);
    this.deps.warn(message, edge);
  }
}
