import type { Clock } from "../base/clock.js";
import type { LoadedConfig } from "../config/load.js";
import type { ServerOptions } from "../config/server-options.js";
import { Engine, type Surroundings } from "../engine/engine.js";
import type { RunEnds } from "../engine/pipeline-io.js";
import { Crew } from "../threads/worker-pool.js";
import { OwnRuns } from "./background-pipelines.js";
import { LocalCoordinator } from "./coordinator.js";
import type { Log } from "./log.js";
import { Metrics } from "./metrics.js";
import type { CoordinatorMethods, StationMethods } from "./thread.js";
import { certificateOf } from "./transport.js";
import { type Doors, Station } from "./worker.js";

/** A step that has not matched in this many lookups is told of. It is looked for this often. */
const TYPO = { lookups: 20, everyMs: 1000 };

export interface SidecarParts {
  readonly config: LoadedConfig;
  readonly options: ServerOptions;
  /** Of the pipelines that have an input and an output of their own. This thread runs them. */
  readonly ends: ReadonlyMap<string, RunEnds>;
  /** The threads that take requests, this one included. Default 1. */
  readonly workers?: number;
  readonly clock: Clock;
  readonly log: Log;
}

/** The life of `serve`, on the first thread: listen, load, serve, drain. Every thread has a `Station`. */
export class Sidecar {
  readonly #crew: Crew | undefined;
  readonly #engine: Engine;
  readonly #station: Station;
  readonly #coordinator: LocalCoordinator;
  readonly #runs: OwnRuns;
  readonly #drained: () => Promise<void>;
  #stopWatching = (): void => {};

  /** @throws ConfigError */
  constructor(private readonly parts: SidecarParts) {
    const { config, options, workers = 1, clock, log } = parts;
    const metrics = new Metrics();
    const surroundings: Surroundings = {
      clock,
      warn: (message) => log.problem("warn", message),
      onRequest: (table, durationMs) => metrics.observeSource(table, durationMs),
    };
    const crew = workers > 1 ? new Crew("serve", workers, config, surroundings) : undefined;
    const engine = crew?.engine ?? new Engine(config, surroundings);
    const certificate = certificateOf(options, config.locate);
    this.#station = new Station({ engine, metrics, options, certificate, log, isShared: crew !== undefined });
    this.#runs = new OwnRuns(engine, log);
    const coordinator = new LocalCoordinator(this.#station, crew, this.#runs.states);
    [this.#crew, this.#engine, this.#coordinator] = [crew, engine, coordinator];
    this.#drained = barrierFor(workers);
    for (const channel of crew?.channels ?? []) {
      channel.to<StationMethods>().tell("setUp", [options]);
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
    const { config, ends, log } = this.parts;
    const tables = this.#crew ?? this.#engine;
    try {
      const doors = await this.#listen();
      const opening = Promise.all([
        this.#runs.open(ends),
        tables.open(Object.keys(config.settings.pipelines), { withAllTables: true }),
      ]);
      if (!(await Promise.race([opening.then(() => true), stop.then(() => false)]))) return true;
      const serving = this.#station.serve();
      this.#runs.start();
      await this.#coordinator.askOthers((other) => other.call("start", doors));
      this.#watchForTypos();
      log.info("Ready.");
      await Promise.race([stop, serving.then(() => stop), this.#crew?.death ?? stop]);
      return await this.#drain();
    } finally {
      this.#stopWatching();
      this.#station.destroy();
      await tables.close();
    }
  }

  async #listen(): Promise<Doors> {
    const doors = await this.#station.listen(this.#coordinator);
    const [http, grpc] = [doors.http.address, doors.grpc?.address];
    this.parts.log.info(`Listening on ${http}${grpc ? `, and for gRPC on ${grpc}` : ""}.`, { http, grpc });
    return doors;
  }

  async #drain(): Promise<boolean> {
    const others = this.#coordinator.askOthers((other) => other.call("drain"));
    this.parts.log.info("Draining.", { requests: this.#station.service.admission.requests });
    const finishing = this.#runs.finish();
    const own = this.#station.drain(() => finishing.then(this.#drained));
    const areClean = (await Promise.all([own, others])).flat();
    await this.#coordinator.warnOfTypos(1);
    return !areClean.includes(false);
  }

  #watchForTypos(): void {
    this.#stopWatching = this.parts.clock.after(TYPO.everyMs, () => {
      this.#watchForTypos();
      // It fails only for a worker's death, which ends the process.
      this.#coordinator.warnOfTypos(TYPO.lookups).catch(() => {});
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
