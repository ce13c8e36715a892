import type { Clock } from "../base/clock.js";
import type { ServerOptions } from "../config/server-options.js";
import { Engine, type EngineDeps } from "../engine/engine.js";
import type { PipelineIO } from "../engine/pipeline-io.js";
import type { Plan } from "../engine/plan.js";
import { WorkerPool } from "../threads/worker-pool.js";
import { BackgroundPipelines } from "./background-pipelines.js";
import { LocalCoordinator } from "./coordinator.js";
import type { Log } from "./log.js";
import { Metrics } from "./metrics.js";
import type { CoordinatorMethods } from "./protocol.js";
import { loadCertificate } from "./transport.js";
import type { ServerWorkerMethods } from "./worker.js";
import { type ListenAddresses, ServerWorker } from "./worker.js";

/** A step that has not matched in this many lookups is told of. It is looked for this often. */
const TYPO = { lookups: 20, everyMs: 1000 };

export interface SidecarDeps {
  readonly plan: Plan;
  readonly options: ServerOptions;
  /** Of the pipelines that have an input and an output of their own. This thread runs them. */
  readonly ends: ReadonlyMap<string, PipelineIO>;
  /** The threads that take requests, this one included. Default 1. */
  readonly workers?: number;
  readonly clock: Clock;
  readonly log: Log;
}

/** The life of `serve`, on the first thread: listen, load, serve, drain. Every thread has a `ServerWorker`. */
export class Sidecar {
  readonly #pool: WorkerPool | undefined;
  readonly #engine: Engine;
  readonly #serverWorker: ServerWorker;
  readonly #coordinator: LocalCoordinator;
  readonly #runs: BackgroundPipelines;
  readonly #drained: () => Promise<void>;
  #stopWatching = (): void => {};

  /** @throws ConfigError */
  constructor(private readonly parts: SidecarDeps) {
    const { plan, options, workers = 1, clock, log } = parts;
    const metrics = new Metrics();
    const deps: EngineDeps = {
      clock,
      warn: (message) => log.problem("warn", message),
      onRequest: (table, durationMs) => metrics.observeSource(table, durationMs),
    };
    const pool = workers > 1 ? new WorkerPool("serve", workers, plan, deps) : undefined;
    const engine = pool?.engine ?? new Engine(plan, deps);
    const certificate = loadCertificate(options, plan.locate);
    this.#serverWorker = new ServerWorker({ engine, metrics, options, certificate, log, isShared: pool !== undefined });
    this.#runs = new BackgroundPipelines(engine, log);
    const coordinator = new LocalCoordinator(this.#serverWorker, pool, this.#runs.states);
    [this.#pool, this.#engine, this.#coordinator] = [pool, engine, coordinator];
    this.#drained = barrierFor(workers);
    for (const channel of pool?.channels ?? []) {
      channel.to<ServerWorkerMethods>().post("setUp", [options]);
      channel.serve<CoordinatorMethods>({
        status: () => coordinator.status(),
        metrics: () => coordinator.metrics(),
        administer: (request) => coordinator.administer(request),
        drained: this.#drained,
        problem: (...entry) => log.problem(...entry),
      });
    }
  }

  /**
   * Serves until `stop` resolves, and gives whether all that was under way then could finish.
   * @throws SidejoinError if it cannot start, or a worker dies.
   */
  async run(stop: Promise<unknown>): Promise<boolean> {
    const { plan, ends, log } = this.parts;
    const tables = this.#pool ?? this.#engine;
    try {
      const transports = await this.#listen();
      const opening = Promise.all([
        this.#runs.open(ends),
        tables.open([...plan.pipelines.keys()], { withAllTables: true }),
      ]);
      if (!(await Promise.race([opening.then(() => true), stop.then(() => false)]))) return true;
      const serving = this.#serverWorker.serve();
      this.#runs.start();
      await this.#coordinator.askOthers((other) => other.call("start", transports));
      this.#watchForTypos();
      log.info("Ready.");
      await Promise.race([stop, serving.then(() => stop), this.#pool?.death ?? stop]);
      return await this.#drain();
    } finally {
      this.#stopWatching();
      this.#serverWorker.destroy();
      await tables.close();
    }
  }

  async #listen(): Promise<ListenAddresses> {
    const transports = await this.#serverWorker.listen(this.#coordinator);
    const [http, grpc] = [transports.http.address, transports.grpc?.address];
    this.parts.log.info(`Listening on ${http}${grpc ? `, and for gRPC on ${grpc}` : ""}.`, { http, grpc });
    return transports;
  }

  async #drain(): Promise<boolean> {
    const others = this.#coordinator.askOthers((other) => other.call("drain"));
    this.parts.log.info("Draining.", { requests: this.#serverWorker.service.admission.requests });
    const finishing = this.#runs.finish();
    const own = this.#serverWorker.drain(() => finishing.then(this.#drained));
    const areClean = (await Promise.all([own, others])).flat();
    await this.#coordinator.warnAboutUnmatched(1);
    return !areClean.includes(false);
  }

  #watchForTypos(): void {
    this.#stopWatching = this.parts.clock.after(TYPO.everyMs, () => {
      this.#watchForTypos();
      // It fails only for a worker's death, which ends the process.
      this.#coordinator.warnAboutUnmatched(TYPO.lookups).catch(() => {});
    });
  }
}

/** Each call resolves once there have been so many. */
function barrierFor(count: number): () => Promise<void> {
  const waiting: (() => void)[] = [];
  return () =>
    new Promise((resolve) => {
      if (waiting.push(resolve) === count) for (const release of waiting) release();
    });
}
