import type { Clock } from "../base/clock.js";
import { sleep } from "../base/clock.js";
import { Wakeup } from "../base/wakeup.js";
import type { FileTracker } from "../config/file-tracker.js";
import type { ServerOptions } from "../config/server-options.js";
import { Engine, type EngineDeps } from "../engine/engine.js";
import { Telemetry } from "../telemetry/telemetry.js";
import { WorkerPool } from "../threads/worker-pool.js";
import { BackgroundPipelines } from "./background-pipelines.js";
import { LocalCoordinator } from "./coordinator.js";
import type { BoundSocket } from "./listener.js";
import type { CoordinatorMethods } from "./protocol.js";
import type { ReloaderDeps, ServePlan } from "./reloader.js";
import { ConfigReloader } from "./reloader.js";
import { watchConfig } from "./watch.js";
import { ServerWorker, type ServerWorkerMethods } from "./worker.js";
import { ServerWorkers } from "./workers.js";

/** A step gets a warning after `minLookups` lookups without a match. The check runs every `everyMs`. */
const UNMATCHED_CHECK = { minLookups: 20, everyMs: 1000 };

export interface SidecarDeps extends ServePlan, Pick<ReloaderDeps, "load" | "log"> {
  /** The files that the plan was read from. */
  readonly files: FileTracker;
  /** Whether to reload the config when one of its files changes. */
  readonly watch?: boolean | undefined;
  readonly options: ServerOptions;
  /** The number of threads that take requests, including the main thread. Default 1. */
  readonly workers?: number;
  readonly clock: Clock;
}

/** The lifecycle of `serve` on the main thread: listen, load, serve, drain. Every thread has a `ServerWorker`. */
export class Sidecar {
  readonly #pool: WorkerPool | undefined;
  readonly #workers: ServerWorkers;
  readonly #background: BackgroundPipelines;
  readonly #reloader: ConfigReloader;
  readonly #coordinator: LocalCoordinator;
  readonly #waitForOthers: () => Promise<void>;
  readonly #started = new Wakeup();
  /** Woken when a background pipeline fails, if that is to end the process. */
  readonly #failed = new Wakeup();
  readonly #stopping = new AbortController();

  /** @throws ConfigError */
  constructor(private readonly deps: SidecarDeps) {
    const { plan, options, workers: count = 1, clock, log, load, files } = deps;
    const telemetry = new Telemetry();
    const engineDeps: EngineDeps = {
      clock,
      warn: (message, edge) => (edge ? log.outage(edge, message) : log.problem("warn", message)),
      outageWatch: "probe",
      observeRequest: telemetry.observeRequest,
    };
    const pool = count > 1 ? new WorkerPool("serve", count, plan, engineDeps) : undefined;
    const engine = pool?.engine ?? new Engine(plan, engineDeps);
    const workers = new ServerWorkers(new ServerWorker({ engine, telemetry, options, log, isShared: count > 1 }), pool);
    const background = new BackgroundPipelines(log, () => options.exitOnFailure && this.#failed.wake());
    this.#reloader = new ConfigReloader({ load, workers, background, log }, files, this.#started.sleep());
    const coordinator = new LocalCoordinator(workers, background, this.#reloader);
    [this.#pool, this.#workers, this.#background, this.#coordinator] = [pool, workers, background, coordinator];
    this.#waitForOthers = createBarrier(count);
    for (const channel of pool?.channels ?? []) {
      channel.to<ServerWorkerMethods>().post("setUp", [options]);
      channel.serve<CoordinatorMethods>({
        status: () => coordinator.status(),
        metrics: () => coordinator.metrics(),
        administer: (request) => coordinator.administer(request),
        reloadConfig: () => coordinator.reloadConfig(),
        waitForOthers: this.#waitForOthers,
        problem: (...entry) => log.problem(...entry),
      });
    }
  }

  /**
   * Serves until `stop` resolves, and then drains. Returns false if work in flight did not finish in time, or if a
   * pipeline's failure has ended the server.
   * @throws SidejoinError if the server cannot start, or a worker dies.
   */
  async run(stop: Promise<unknown>): Promise<boolean> {
    const { plan, backgroundIO, watch, clock, log } = this.deps;
    const { own } = this.#workers;
    const { engine } = own.service.current;
    try {
      const sockets = await this.#listen();
      const opening = Promise.all([
        this.#background.open(engine, backgroundIO),
        (this.#pool ?? engine).open([...plan.pipelines.keys()], { withAllTables: true }),
      ]);
      const [startBackground] = (await Promise.race([opening, stop.then(() => undefined)])) ?? [];
      if (startBackground === undefined) return true;
      const failed = this.#failed.sleep().then(() => "failed" as const);
      const crashed = own.serve();
      startBackground();
      await this.#workers.callOthers((other) => other.call("start", sockets));
      void this.#watchForUnmatched();
      if (watch) void watchConfig(this.#reloader, clock, this.#stopping.signal);
      log.info("Ready.");
      this.#started.wake();
      const reason = await Promise.race([stop, failed, crashed, this.#pool?.death ?? stop]);
      this.#stopping.abort();
      return (await this.#drain()) && reason !== "failed";
    } finally {
      this.#stopping.abort();
      own.destroy();
      await (this.#pool ? this.#pool.close(() => own.closeEngines()) : own.closeEngines());
    }
  }

  /** Reloads the config, or does so once the server is ready. The outcome goes to the log. */
  reload(): void {
    this.#reloader.reload().catch(() => {});
  }

  async #listen(): Promise<readonly BoundSocket[]> {
    const sockets = await this.#workers.own.listen(this.#coordinator);
    const [http, grpc] = ["http", "grpc"].map((protocol) =>
      sockets.flatMap((socket) => (socket.protocol === protocol ? socket.address : [])),
    ) as [string[], string[]];
    const message = `Listening on ${http.join(" and ")}${grpc[0] ? `, and for gRPC on ${grpc.join(" and ")}` : ""}.`;
    this.deps.log.info(message, { http: http[0], grpc: grpc[0] });
    return sockets;
  }

  async #drain(): Promise<boolean> {
    const { own } = this.#workers;
    const others = this.#workers.callOthers((other) => other.call("drain"));
    this.deps.log.info("Draining.", { requests: own.service.admission.requests });
    const finishing = this.#background.finish();
    const areClean = (await Promise.all([own.drain(() => finishing.then(this.#waitForOthers)), others])).flat();
    await this.#coordinator.warnAboutUnmatched(1);
    return !areClean.includes(false);
  }

  async #watchForUnmatched(): Promise<void> {
    try {
      for (;;) {
        await sleep(this.deps.clock, UNMATCHED_CHECK.everyMs, this.#stopping.signal);
        await this.#coordinator.warnAboutUnmatched(UNMATCHED_CHECK.minLookups);
      }
    } catch {
      // The server is stopping, or a worker has died, which stops it.
    }
  }
}

/** Returns a function whose calls all resolve each time that it has been called `count` more times. */
function createBarrier(count: number): () => Promise<void> {
  const waiting: (() => void)[] = [];
  return () =>
    new Promise((resolve) => {
      if (waiting.push(resolve) === count) for (const release of waiting.splice(0)) release();
    });
}
