import { getMessage } from "../base/errors.js";
import { formatDuration } from "../base/units.js";
import type { ServerOptions } from "../config/server-options.js";
import type { Engine } from "../engine/engine.js";
import type { Plan } from "../engine/plan.js";
import type { Telemetry } from "../telemetry/telemetry.js";
import type { SerializedConfig } from "../threads/config-transfer.js";
import { AccessControl } from "./access.js";
import { type AdminRequest, applyAdmin } from "./admin.js";
import type { ConfigGeneration } from "./generation.js";
import { openHttp } from "./http/server.js";
import type { BoundSocket } from "./listener.js";
import { listListenTargets } from "./listener.js";
import type { ProblemLog } from "./log.js";
import type { Coordinator } from "./protocol.js";
import { type Phase, Service } from "./service.js";
import type { WorkerCounters } from "./status.js";
import { loadCertificate, type Transport, type TransportDeps } from "./transport.js";

/** The share of `drainTimeout` that is reserved for sending an error to the streams that are still open. */
const INTERRUPT_SHARE = 1 / 30;

export interface ServerWorkerDeps {
  readonly engine: Engine;
  readonly telemetry: Telemetry;
  readonly options: ServerOptions;
  readonly log: ProblemLog;
  /** Whether other threads have server workers on the same ports. */
  readonly isShared: boolean;
}

/** The warning for a step that has never matched. A join has the position -1. */
export interface UnmatchedStep {
  readonly generation: number;
  readonly pipeline: string;
  readonly position: number;
  readonly warning: string;
}

/** One thread's part of the sidecar: its HTTP and gRPC transports, and the service behind them. */
export class ServerWorker {
  readonly service: Service;
  readonly #transportDeps: TransportDeps;
  readonly #transports: Transport[] = [];
  /** By number: the current generation, any that is being prepared, and those that have not finished retiring. */
  readonly #generations = new Map<number, ConfigGeneration>();
  #onCrash: (error: unknown) => void = () => {};

  /** @throws ConfigError */
  constructor(private readonly deps: ServerWorkerDeps) {
    const { engine, telemetry, options, log } = deps;
    const certificate = loadCertificate(options, engine.plan.locate);
    this.service = new Service(engine, options, telemetry, log);
    this.#generations.set(engine.generation, this.service.current);
    this.#transportDeps = { service: this.service, access: new AccessControl(options), certificate };
  }

  /** Listens where the options say, or on the sockets that another thread has `opened`. @throws SidejoinError */
  async listen(coordinator: Coordinator, opened?: readonly BoundSocket[]): Promise<BoundSocket[]> {
    const { engine, options, log, isShared } = this.deps;
    const sockets: BoundSocket[] = [];
    for (const given of opened ?? listListenTargets(options, engine.plan.locate)) {
      const target = { ...given, isShared };
      try {
        const transport = await (target.protocol === "http"
          ? openHttp(this.#transportDeps, coordinator, target)
          : (await import("./grpc/server.js")).openGrpc(this.#transportDeps, target));
        this.#transports.push(transport);
        transport.onPhase(this.service.phase);
        sockets.push({ ...given, address: transport.address, descriptor: transport.descriptor });
      } catch (error) {
        if (!target.isOptional) throw error;
        log.problem("warn", `${getMessage(error)} Continuing without gRPC.`);
      }
    }
    return sockets;
  }

  /** Marks the server as ready, and answers requests until `destroy`. Settles only if sidejoin itself has a bug. */
  serve(): Promise<never> {
    return new Promise((_, reject) => {
      this.#onCrash = reject;
      this.service.current.serve().catch(reject);
      this.#setPhase("ready");
    });
  }

  /** Opens an engine for a new plan, which no request uses yet. Commit or retire it afterwards. @throws SidejoinError */
  async prepareReload(plan: Plan, generation: number): Promise<Engine> {
    const engine = this.service.current.engine.createSuccessor(plan, generation);
    this.#generations.set(generation, this.service.createGeneration(engine));
    await engine.open([...plan.pipelines.keys()], { withAllTables: true });
    return engine;
  }

  commitReload(generation: number): void {
    const next = this.#generations.get(generation)!;
    next.engine.activate();
    next.serve().catch(this.#onCrash);
    this.service.current = next;
  }

  /** Closes a generation that is not the current one, once its requests have been answered. */
  async retire(generation: number): Promise<void> {
    const old = this.#generations.get(generation);
    await old?.retire();
    await old?.engine.close();
    this.#generations.delete(generation);
  }

  /**
   * Waits for the pending responses of all threads, and then closes the connections in order. Returns whether that was
   * done in time. The port stays open until then, so that /readyz can report that the server is draining.
   */
  async drain(waitForOthers: () => Promise<unknown>): Promise<boolean> {
    const { options, log } = this.deps;
    const { service } = this;
    this.#setPhase("draining");
    const drained = service.pendingResponses.idle().then(waitForOthers);
    const closed = drained
      .then(() => Promise.all(this.#transports.map((transport) => transport.quiesce?.())))
      .then(waitForOthers)
      .then(() => Promise.all(this.#transports.map((transport) => transport.close())));
    const endsWithin = (work: Promise<unknown>, timeoutMs: number): Promise<boolean> =>
      new Promise((resolve) => {
        const cancel = service.clock.after(timeoutMs, () => resolve(false));
        void work.then(() => resolve(true)).finally(cancel);
      });
    const endMs = service.clock.now() + options.drainTimeout;
    const isClean = await endsWithin(drained, options.drainTimeout * (1 - INTERRUPT_SHARE));
    if (!isClean) {
      const timeout = formatDuration(options.drainTimeout);
      log.problem("error", `Some requests did not finish within ${timeout} (server.drainTimeout).`);
      for (const transport of this.#transports) transport.interrupt(service.checkReady()!);
    }
    await endsWithin(closed, endMs - service.clock.now());
    return isClean;
  }

  destroy(): void {
    for (const transport of this.#transports) transport.destroy();
    for (const generation of this.#generations.values()) generation.close();
  }

  async closeEngines(): Promise<void> {
    await Promise.all(Array.from(this.#generations.values(), ({ engine }) => engine.close()));
  }

  applyAdmin(request: AdminRequest): Promise<void> {
    return this.service.current.use((generation) => applyAdmin(generation, request));
  }

  readCounters(explainsMisses: boolean): WorkerCounters {
    const { current, telemetry, admission, responses } = this.service;
    return {
      ...telemetry.readCounters(current.engine),
      requestsInFlight: admission.requests,
      waitingBytes: admission.sizeBytes,
      responses,
      missCauses: explainsMisses ? current.missCauses.report((work) => current.use(work)) : {},
    };
  }

  findUnmatched(minLookups: number): Promise<UnmatchedStep[]> {
    return this.service.current.use(async ({ engine }) => {
      const all: UnmatchedStep[] = [];
      for (const pipeline of engine.plan.pipelines.keys()) {
        for (const [position, warning] of await engine.pipeline(pipeline).findUnmatched(minLookups))
          all.push({ generation: engine.generation, pipeline, position, warning });
      }
      return all;
    });
  }

  #setPhase(phase: Phase): void {
    this.service.phase = phase;
    for (const transport of this.#transports) transport.onPhase(phase);
  }
}

type ForwardedMethod = "applyAdmin" | "readCounters" | "findUnmatched" | "commitReload" | "retire";

/** The methods that the main thread calls on a worker thread. */
export type ServerWorkerMethods = Pick<ServerWorker, ForwardedMethod> & {
  /** Called before any other method. */
  setUp(options: ServerOptions): void;
  /** Called once the worker's engine is open. */
  start(sockets: readonly BoundSocket[]): Promise<void>;
  prepareReload(config: SerializedConfig, generation: number): Promise<void>;
  drain(): Promise<boolean>;
  close(): Promise<void>;
};
