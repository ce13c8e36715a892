// The sidecar's life: listen, load, serve, drain.
import { Engine } from "../app/engine.js";
import type { RunEnds } from "../app/pipeline-run.js";
import type { LoadedConfig } from "../config/load.js";
import { DEFAULT_GRPC_PORT, type ServerOptions } from "../config/server-options.js";
import type { Clock } from "../core/clock.js";
import { messageOf } from "../core/errors.js";
import { formatDuration } from "../core/units.js";
import { Access } from "./access.js";
import { type Door, type Keys, keysOf } from "./door.js";
import { openHttp } from "./http/server.js";
import type { Log } from "./log.js";
import { Metrics } from "./metrics.js";
import { OwnRuns } from "./own-runs.js";
import { type Phase, Service } from "./service.js";
import { statusOf } from "./status.js";

/** A step that has not matched in this many lookups is told of. It is looked for this often. */
const TYPO = { lookups: 20, everyMs: 1000 };
/** Of `drainTimeout`, what is kept for telling the streams that are left why they end. */
const LAST_WORDS_SHARE = 1 / 30;

export interface SidecarParts {
  readonly config: LoadedConfig;
  readonly options: ServerOptions;
  /** Of the pipelines that have an input and an output of their own. */
  readonly files: ReadonlyMap<string, RunEnds>;
  readonly clock: Clock;
  readonly log: Log;
}

export class Sidecar {
  readonly #service: Service;
  readonly #access: Access;
  readonly #keys: Keys | undefined;
  readonly #runs: OwnRuns;
  readonly #doors: Door[] = [];
  /** Each step is told of once. */
  readonly #warned = new Set<string>();
  #stopWatching = (): void => {};

  /** @throws ConfigError */
  constructor(private readonly parts: SidecarParts) {
    const { config, options, clock, log } = parts;
    const metrics = new Metrics();
    const engine = new Engine(config, {
      clock,
      warn: (message) => log.problem("warn", message),
      onRequest: (table, durationMs) => metrics.observeSource(table, durationMs),
    });
    this.#access = new Access(options);
    this.#keys = keysOf(options, config.locate);
    this.#service = new Service(engine, options, metrics, log);
    this.#runs = new OwnRuns(engine, log);
    metrics.watch(engine, this.#service);
  }

  /** Serves until `stop` resolves, and gives whether all that was under way then could finish. @throws SidejoinError if it cannot start. */
  async run(stop: Promise<unknown>): Promise<boolean> {
    const { config, files, log } = this.parts;
    const service = this.#service;
    try {
      await this.#listen();
      const opening = Promise.all([
        this.#runs.open(files),
        service.engine.open(Object.keys(config.settings.pipelines), { withAllTables: true }),
      ]);
      if (!(await Promise.race([opening.then(() => true), stop.then(() => false)]))) return true;
      const serving = service.serve();
      this.#enter("ready");
      this.#runs.start();
      this.#watchForTypos();
      log.info("Ready.");
      await Promise.race([stop, serving.then(() => stop)]);
      return await this.#drain();
    } finally {
      this.#stopWatching();
      for (const door of this.#doors) door.destroy();
      service.close();
      await service.engine.close();
    }
  }

  async #listen(): Promise<void> {
    const { options, log } = this.parts;
    const [service, access, keys] = [this.#service, this.#access, this.#keys];
    const http = await openHttp({ service, access, keys, status: () => statusOf(service, this.#runs.states) });
    this.#doors.push(http);
    const { grpcPort } = options;
    const opening =
      grpcPort === false
        ? undefined
        : import("./grpc/server.js").then(({ openGrpc }) =>
            openGrpc(service, access, keys, grpcPort ?? DEFAULT_GRPC_PORT),
          );
    // Someone who never asked for gRPC should not have to move it to start a second server.
    const grpc = await opening?.catch((error: unknown) =>
      grpcPort === undefined
        ? log.problem("warn", `${messageOf(error)} Going on without gRPC.`)
        : Promise.reject(error),
    );
    if (grpc) this.#doors.push(grpc);
    log.info(`Listening on ${http.address}${grpc ? `, and for gRPC on ${grpc.address}` : ""}.`, {
      http: http.address,
      grpc: grpc?.address,
    });
  }

  /** The port stays open while requests finish, so that /readyz can say that it fails. */
  async #drain(): Promise<boolean> {
    const { options, clock, log } = this.parts;
    const service = this.#service;
    this.#enter("draining");
    log.info("Draining.", { requests: service.admission.requests });
    const drained = Promise.all([this.#runs.finish(), service.debts.idle()]).then(() =>
      Promise.all(this.#doors.map((door) => door.close())),
    );
    const within = (share: number): Promise<boolean> =>
      new Promise((resolve) => {
        const cancel = clock.after(options.drainTimeout * share, () => resolve(false));
        void drained.then(() => resolve(true)).finally(cancel);
      });
    const isClean = await within(1 - LAST_WORDS_SHARE);
    if (!isClean) {
      log.problem(
        "error",
        `Some requests did not finish within ${formatDuration(options.drainTimeout)} (server.drainTimeout).`,
      );
      for (const door of this.#doors) door.interrupt(service.unreadiness()!);
      await within(LAST_WORDS_SHARE);
    }
    await this.#warnOfTypos(1);
    return isClean;
  }

  #enter(phase: Phase): void {
    this.#service.phase = phase;
    for (const door of this.#doors) door.onPhase(phase);
  }

  #watchForTypos(): void {
    this.#stopWatching = this.parts.clock.after(TYPO.everyMs, () => {
      this.#watchForTypos();
      void this.#warnOfTypos(TYPO.lookups);
    });
  }

  async #warnOfTypos(leastLookups: number): Promise<void> {
    for (const pipeline of Object.keys(this.parts.config.settings.pipelines)) {
      for (const [position, warning] of await this.#service.engine.flow(pipeline).unmatched(leastLookups)) {
        const step = `${position} ${pipeline}`;
        if (!this.#warned.has(step)) this.parts.log.problem("warn", `Pipeline "${pipeline}": ${warning}`);
        this.#warned.add(step);
      }
    }
  }
}
