import { isDeepStrictEqual } from "node:util";
import { ConfigError, getMessage, SidejoinError } from "../base/errors.js";
import { redactSecrets } from "../base/secrets.js";
import { FileTracker } from "../config/file-tracker.js";
import type { ServerOptions } from "../config/server-options.js";
import type { PipelineIO } from "../engine/pipeline-io.js";
import type { Plan } from "../engine/plan.js";
import type { TableChanges } from "../engine/tables/table-set.js";
import { ApiError } from "./api-error.js";
import type { BackgroundPipelines } from "./background-pipelines.js";
import type { Log } from "./log.js";
import type { ReloadStats } from "./status.js";
import type { ServerWorkers } from "./workers.js";

/** What `serve` makes of a config file. */
export interface ServePlan {
  readonly plan: Plan;
  /** The inputs and outputs of the background pipelines, by name. The main thread runs these pipelines. */
  readonly backgroundIO: ReadonlyMap<string, PipelineIO>;
}

export interface ReloaderDeps {
  /** Reads the config again, and records each file that it depends on. @throws ConfigError */
  readonly load: (files: FileTracker) => Promise<ServePlan>;
  readonly workers: ServerWorkers;
  readonly background: BackgroundPipelines;
  readonly log: Log;
}

/** Reloads the config, one reload at a time. A reload is whole or nothing: if it is refused, the old config serves on. */
export class ConfigReloader {
  stats: ReloadStats = { applied: 0, refused: 0 };
  /** Resolves when the last queued reload has ended. It never rejects. */
  #queue: Promise<unknown>;
  /** The reload that has not read the config yet, which later callers can therefore share. */
  #next: Promise<TableChanges> | undefined;
  #isReloading = false;
  #hasMetOutage = false;

  /** `files` are those of the first config. No reload starts before `started` has resolved. */
  constructor(
    private readonly deps: ReloaderDeps,
    public files: FileTracker,
    started: Promise<unknown>,
  ) {
    this.#queue = started;
  }

  /** Whether the latest reload was refused for a reason outside the config's files, and so may succeed if repeated. */
  get isWorthRetrying(): boolean {
    return this.#hasMetOutage;
  }

  /** @throws ApiError */
  reload(): Promise<TableChanges> {
    if (this.#next !== undefined) return this.#next;
    const next = this.#queue.then(() => {
      [this.#next, this.#isReloading] = [undefined, true];
      return this.#reload().finally(() => (this.#isReloading = false));
    });
    [this.#next, this.#queue] = [next, next.catch(() => {})];
    return next;
  }

  /** If a reload is in progress, runs a task after it, and ignores the task's errors. */
  afterReload(task: () => Promise<unknown>): void {
    if (this.#isReloading) this.#queue.then(task).catch(() => {});
  }

  async #reload(): Promise<TableChanges> {
    const { log } = this.deps;
    this.#requireReady();
    this.files = new FileTracker();
    try {
      const tables = await this.#apply(await this.deps.load(this.files));
      this.stats = { applied: this.stats.applied + 1, refused: this.stats.refused };
      this.#hasMetOutage = false;
      log.info("The config has been reloaded.", { tables });
      return tables;
    } catch (error) {
      this.#requireReady();
      const lastError = redactSecrets(getMessage(error));
      this.stats = { ...this.stats, refused: this.stats.refused + 1, lastError };
      this.#hasMetOutage = !(error instanceof ConfigError);
      const message = `The config was not reloaded, and the old one serves on. ${lastError}`;
      log.write("error", message, error instanceof SidejoinError ? {} : { err: error });
      throw new ApiError("invalid-config", message);
    }
  }

  #apply({ plan, backgroundIO }: ServePlan): Promise<TableChanges> {
    const { workers, background } = this.deps;
    this.#requireReady();
    refuseFixedChanges(workers.own.service.current.engine.plan, plan);
    return workers.replacePlan(plan, {
      check: (engine) => background.check(engine, backgroundIO).then(() => this.#requireReady()),
      onCommit: (engine) => background.switchTo(engine, backgroundIO),
    });
  }

  #requireReady(): void {
    const apiError = this.deps.workers.own.service.checkReady();
    if (apiError !== undefined) throw apiError;
  }
}

/** @throws ConfigError if an option has changed that is fixed for the life of the process. */
function refuseFixedChanges(old: Plan, next: Plan): void {
  const names = Object.keys({ ...old.server, ...next.server }) as (keyof ServerOptions)[];
  const changed = names.filter((name) => !isDeepStrictEqual(old.server[name], next.server[name]));
  const paths = [...changed.map((name) => ["server", name]), ...(old.statePath === next.statePath ? [] : [["state"]])];
  if (paths.length > 0)
    throw new ConfigError(...paths.map((path) => `${next.describeOption(path)} has changed, which needs a restart.`));
}
