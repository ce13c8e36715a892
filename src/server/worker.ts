import { getMessage } from "../base/errors.js";
import { formatDuration } from "../base/units.js";
import { DEFAULT_GRPC_PORT, type ServerOptions } from "../config/server-options.js";
import type { Engine } from "../engine/engine.js";
import { AccessControl } from "./access.js";
import { type AdminRequest, applyAdmin } from "./admin.js";
import { openHttp } from "./http/server.js";
import type { ProblemLog } from "./log.js";
import type { Metrics, MetricsSnapshot } from "./metrics.js";
import type { Coordinator } from "./protocol.js";
import { type Phase, Service } from "./service.js";
import type { WorkerCounters } from "./status.js";
import { loadCertificate, type Transport, type TransportDeps } from "./transport.js";

/** The share of `drainTimeout` that is reserved for sending an error to the streams that are still open. */
const INTERRUPT_SHARE = 1 / 30;

export interface ServerWorkerDeps {
  readonly engine: Engine;
  readonly metrics: Metrics;
  readonly options: ServerOptions;
  readonly log: ProblemLog;
  /** Whether other threads have server workers on the same ports. */
  readonly isShared: boolean;
}

export interface ListenAddresses {
  readonly http: Pick<Transport, "address" | "descriptor">;
  readonly grpc: Pick<Transport, "address" | "descriptor"> | undefined;
}

/** The warning for a step that has never matched. A join has the position -1. */
export interface UnmatchedStep {
  readonly pipeline: string;
  readonly position: number;
  readonly warning: string;
}

/** One thread's part of the sidecar: its HTTP and gRPC transports, and the service behind them. */
export class ServerWorker {
  readonly service: Service;
  readonly #transportDeps: TransportDeps;
  readonly #transports: Transport[] = [];

  /** @throws ConfigError */
  constructor(private readonly deps: ServerWorkerDeps) {
    const { engine, metrics, options, log } = deps;
    const certificate = loadCertificate(options, engine.plan.locate);
    this.service = new Service(engine, options, metrics, log);
    this.#transportDeps = { service: this.service, access: new AccessControl(options), certificate };
    metrics.watch(engine, this.service);
  }

  /** Listens on the configured ports, or on the sockets that another thread has `opened`. @throws SidejoinError */
  async listen(coordinator: Coordinator, opened?: ListenAddresses): Promise<ListenAddresses> {
    const { options, log, isShared } = this.deps;
    const { port, grpcPort } = options;
    const httpTarget = { port, isShared, descriptor: opened?.http.descriptor };
    const http = this.#addTransport(await openHttp(this.#transportDeps, coordinator, httpTarget));
    if (grpcPort === false || (opened !== undefined && opened.grpc === undefined)) return { http, grpc: undefined };
    const grpcTarget = { port: grpcPort ?? DEFAULT_GRPC_PORT, isShared, descriptor: opened?.grpc?.descriptor };
    try {
      const { openGrpc } = await import("./grpc/server.js");
      return { http, grpc: this.#addTransport(await openGrpc(this.#transportDeps, grpcTarget)) };
    } catch (error) {
      // A user who never configured gRPC should not have to change its port to start a second server.
      if (grpcPort !== undefined) throw error;
      log.problem("warn", `${getMessage(error)} Continuing without gRPC.`);
      return { http, grpc: undefined };
    }
  }

  /** Marks the server as ready, and answers requests until `destroy`. */
  serve(): Promise<void> {
    const serving = this.service.serve();
    this.#setPhase("ready");
    return serving;
  }

  /**
   * Waits for this thread's pending responses, and then for the other threads. Returns whether all finished in time.
   * The port stays open meanwhile, so that /readyz can report that the server is draining.
   */
  async drain(waitForOthers: () => Promise<unknown>): Promise<boolean> {
    const { options, engine, log } = this.deps;
    const { service } = this;
    this.#setPhase("draining");
    const drained = service.pendingResponses
      .idle()
      .then(waitForOthers)
      .then(() => Promise.all(this.#transports.map((transport) => transport.close())));
    const drainsWithin = (share: number): Promise<boolean> =>
      new Promise((resolve) => {
        const cancel = engine.runtime.clock.after(options.drainTimeout * share, () => resolve(false));
        void drained.then(() => resolve(true)).finally(cancel);
      });
    if (await drainsWithin(1 - INTERRUPT_SHARE)) return true;
    const timeout = formatDuration(options.drainTimeout);
    log.problem("error", `Some requests did not finish within ${timeout} (server.drainTimeout).`);
    for (const transport of this.#transports) transport.interrupt(service.checkReady()!);
    await drainsWithin(INTERRUPT_SHARE);
    return false;
  }

  destroy(): void {
    for (const transport of this.#transports) transport.destroy();
    this.service.close();
  }

  applyAdmin(request: AdminRequest): Promise<void> {
    return applyAdmin(this.service, request);
  }

  async readCounters(): Promise<WorkerCounters> {
    const { engine, metrics } = this.deps;
    const latency = Array.from(engine.plan.pipelines.keys(), async (name) => [name, await metrics.readLatency(name)]);
    return { latency: Object.fromEntries(await Promise.all(latency)), stats: engine.stats() };
  }

  snapshotMetrics(): Promise<MetricsSnapshot> {
    return this.deps.metrics.registry.getMetricsAsJSON();
  }

  async findUnmatched(minLookups: number): Promise<UnmatchedStep[]> {
    const { engine } = this.deps;
    const all: UnmatchedStep[] = [];
    for (const pipeline of engine.plan.pipelines.keys()) {
      for (const [position, warning] of await engine.pipeline(pipeline).findUnmatched(minLookups))
        all.push({ pipeline, position, warning });
    }
    return all;
  }

  #addTransport(transport: Transport): ListenAddresses["http"] {
    this.#transports.push(transport);
    transport.onPhase(this.service.phase);
    return { address: transport.address, descriptor: transport.descriptor };
  }

  #setPhase(phase: Phase): void {
    this.service.phase = phase;
    for (const transport of this.#transports) transport.onPhase(phase);
  }
}

type ForwardedMethod = "applyAdmin" | "readCounters" | "snapshotMetrics" | "findUnmatched";

/** The methods that the main thread calls on a worker thread. */
export type ServerWorkerMethods = Pick<ServerWorker, ForwardedMethod> & {
  /** Called before any other method. */
  setUp(options: ServerOptions): void;
  /** Called once the worker's engine is open. */
  start(addresses: ListenAddresses): Promise<void>;
  drain(): Promise<boolean>;
  close(): Promise<void>;
};
