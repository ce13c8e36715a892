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
import type { Certificate, Transport } from "./transport.js";

/** Of `drainTimeout`, what is kept for telling the streams that are left why they end. */
const LAST_WORDS_SHARE = 1 / 30;

export interface ServerWorkerDeps {
  readonly engine: Engine;
  readonly metrics: Metrics;
  readonly options: ServerOptions;
  readonly certificate: Certificate | undefined;
  readonly log: ProblemLog;
  /** Whether other threads have stations on the same ports. */
  readonly isShared: boolean;
}

export interface ListenAddresses {
  readonly http: Pick<Transport, "address" | "descriptor">;
  readonly grpc: Pick<Transport, "address" | "descriptor"> | undefined;
}

/** A step's warning that it never matched. A join's position is -1. */
export interface UnmatchedStep {
  readonly pipeline: string;
  readonly position: number;
  readonly warning: string;
}

/** One thread's part of the sidecar: its doors, and the service behind them. */
export class ServerWorker {
  readonly service: Service;
  readonly #access: AccessControl;
  readonly #transports: Transport[] = [];

  /** @throws ConfigError */
  constructor(private readonly parts: ServerWorkerDeps) {
    const { engine, metrics, options, log } = parts;
    this.#access = new AccessControl(options);
    this.service = new Service(engine, options, metrics, log);
    metrics.watch(engine, this.service);
  }

  /** On the ports of its options, or else behind the doors that another thread has opened. @throws SidejoinError */
  async listen(coordinator: Coordinator, opened?: ListenAddresses): Promise<ListenAddresses> {
    const { options, certificate, log, isShared } = this.parts;
    const { service } = this;
    const access = this.#access;
    const { port, grpcPort } = options;
    const http = this.#keep(
      await openHttp(
        { service, access, certificate, coordinator },
        { port, isShared, descriptor: opened?.http.descriptor },
      ),
    );
    if (grpcPort === false || (opened !== undefined && opened.grpc === undefined)) return { http, grpc: undefined };
    const where = { port: grpcPort ?? DEFAULT_GRPC_PORT, isShared, descriptor: opened?.grpc?.descriptor };
    try {
      return {
        http,
        grpc: this.#keep(await (await import("./grpc/server.js")).openGrpc(service, access, certificate, where)),
      };
    } catch (error) {
      // Someone who never asked for gRPC should not have to move it to start a second server.
      if (grpcPort !== undefined) throw error;
      log.problem("warn", `${getMessage(error)} Going on without gRPC.`);
      return { http, grpc: undefined };
    }
  }

  /** Makes it ready, and answers requests until it is destroyed. */
  serve(): Promise<void> {
    const serving = this.service.serve();
    this.#enter("ready");
    return serving;
  }

  /**
   * Gives whether all that was under way could finish. Once its own has, it waits for `theRest`. The port stays open
   * meanwhile, so that /readyz can say that it fails.
   */
  async drain(theRest: () => Promise<unknown>): Promise<boolean> {
    const { options, engine, log } = this.parts;
    const { service } = this;
    this.#enter("draining");
    const drained = service.pendingResponses
      .idle()
      .then(theRest)
      .then(() => Promise.all(this.#transports.map((transport) => transport.close())));
    const within = (share: number): Promise<boolean> =>
      new Promise((resolve) => {
        const cancel = engine.runtime.clock.after(options.drainTimeout * share, () => resolve(false));
        void drained.then(() => resolve(true)).finally(cancel);
      });
    if (await within(1 - LAST_WORDS_SHARE)) return true;
    log.problem(
      "error",
      `Some requests did not finish within ${formatDuration(options.drainTimeout)} (server.drainTimeout).`,
    );
    for (const transport of this.#transports) transport.interrupt(service.unreadiness()!);
    await within(LAST_WORDS_SHARE);
    return false;
  }

  destroy(): void {
    for (const transport of this.#transports) transport.destroy();
    this.service.close();
  }

  applyAdmin(request: AdminRequest): Promise<void> {
    return applyAdmin(this.service, request);
  }

  async counters(): Promise<WorkerCounters> {
    const { engine, metrics } = this.parts;
    const latency = Array.from(engine.plan.pipelines.keys(), async (name) => [name, await metrics.readLatency(name)]);
    return { latency: Object.fromEntries(await Promise.all(latency)), stats: engine.stats() };
  }

  readings(): Promise<MetricsSnapshot> {
    return this.parts.metrics.registry.getMetricsAsJSON();
  }

  async unmatched(leastLookups: number): Promise<UnmatchedStep[]> {
    const { engine } = this.parts;
    const all: UnmatchedStep[] = [];
    for (const pipeline of engine.plan.pipelines.keys()) {
      for (const [position, warning] of await engine.pipeline(pipeline).findUnmatched(leastLookups))
        all.push({ pipeline, position, warning });
    }
    return all;
  }

  #keep(transport: Transport): ListenAddresses["http"] {
    this.#transports.push(transport);
    transport.onPhase(this.service.phase);
    return { address: transport.address, descriptor: transport.descriptor };
  }

  #enter(phase: Phase): void {
    this.service.phase = phase;
    for (const transport of this.#transports) transport.onPhase(phase);
  }
}

export type ServerWorkerMethods = Pick<ServerWorker, "applyAdmin" | "counters" | "readings" | "unmatched"> & {
  /** This comes before any other call. */
  setUp(options: ServerOptions): void;
  /** Called once the worker's engine is open. */
  start(addresses: ListenAddresses): Promise<void>;
  drain(): Promise<boolean>;
  close(): Promise<void>;
};
