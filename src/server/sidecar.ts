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
import { type ListenAddresses, ServerWorker, type ServerWorkerMethods } from "./worker.js";

/** A step gets a warning after `minLookups` lookups without a match. The check runs every `everyMs`. */
const UNMATCHED_CHECK = { minLookups: 20, everyMs: 1000 };

export interface SidecarDeps {
  readonly plan: Plan;
  readonly options: ServerOptions;
  /** The inputs and outputs of the background pipelines, by name. The main thread runs these pipelines. */
  readonly backgroundIO: ReadonlyMap<string, PipelineIO>;
  /** The number of threads that take requests, including the main thread. Default 1. */
  readonly workers?: number;
  readonly clock: Clock;
  readonly log: Log;
}

/** The lifecycle of `serve` on the main thread: listen, load, serve, drain. Every thread has a `ServerWorker`. */
export class Sidecar {
  readonly #pool: WorkerPool | undefined;
  readonly #engine: Engine;
  readonly #serverWorker: ServerWorker;
  readonly #coordinator: LocalCoordinator;
  readonly #background: BackgroundPipelines;
  readonly #drained: () => Promise<void>;
  #stopWatching = (): void => {};

  /** @throws ConfigError */
  constructor(private readonly deps: SidecarDeps) {
    const { plan, options, workers = 1, clock, log } = deps;
    const metrics = new Metrics();
    const engineDeps: EngineDeps = {
      clock,
      warn: (message) => log.problem("warn", message),
      onRequest: (table, durationMs) => metrics.observeSource(table, durationMs),
    };
    const pool = workers > 1 ? new WorkerPool("serve", workers, plan, engineDeps) : undefined;
    const engine = pool?.engine ?? new Engine(plan, engineDeps);
    this.#serverWorker = new ServerWorker({ engine, metrics, options, log, isShared: pool !== undefined });
    this.#background = new BackgroundPipelines(engine, log);
    const coordinator = new LocalCoordinator(this.#serverWorker, pool, this.#background.states);
    [this.#pool, this.#engine, this.#coordinator] = [pool, engine, coordinator];
    this.#drained = createBarrier(workers);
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
   * Serves until `stop` resolves, and then drains. Returns whether all work in flight finished in time.
   * @throws SidejoinError if the server cannot start, or a worker dies.
   */
  async run(stop: Promise<unknown>): Promise<boolean> {
    const { plan, backgroundIO, log } = this.deps;
    const tables = this.#pool ?? this.#engine;
    try {
      const addresses = await this.#listen();
      const pipelines = [...plan.pipelines.keys()];
      const opening = Promise.all([
        this.#background.open(backgroundIO),
        tables.open(pipelines, { withAllTables: true }),
      ]);
      if (!(await Promise.race([opening.then(() => true), stop.then(() => false)]))) return true;
      const serving = this.#serverWorker.serve();
      this.#background.start();
      await this.#coordinator.callWorkers((other) => other.call("start", addresses));
      this.#watchForUnmatched();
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
    const addresses = await this.#serverWorker.listen(this.#coordinator);
    const [http, grpc] = [addresses.http.address, addresses.grpc?.address];
    this.deps.log.info(`Listening on ${http}${grpc ? `, and for gRPC on ${grpc}` : ""}.`, { http, grpc });
    return addresses;
  }

  async #drain(): Promise<boolean> {
    const others = this.#coordinator.callWorkers((other) => other.call("drain"));
    this.deps.log.info("Draining.", { requests: this.#serverWorker.service.admission.requests });
    const finishing = this.#background.finish();
    const own = this.#serverWorker.drain(() => finishing.then(this.#drained));
    const areClean = (await Promise.all([own, others])).flat();
    await this.#coordinator.warnAboutUnmatched(1);
    return !areClean.includes(false);
  }

  #watchForUnmatched(): void {
    this.#stopWatching = this.deps.clock.after(UNMATCHED_CHECK.everyMs, () => {
      this.#watchForUnmatched();
      // The check fails only if a worker has died, which ends the process anyway.
      this.#coordinator.warnAboutUnmatched(UNMATCHED_CHECK.minLookups).catch(() => {});
    });
  }
}

/** Returns a function whose calls all resolve once it has been called `count` times. */
function createBarrier(count: number): () => Promise<void> {
  const waiting: (() => void)[] = [];
  return () =>
    new Promise((resolve) => {
      if (waiting.push(resolve) === count) for (const release of waiting) release();
    });
}
