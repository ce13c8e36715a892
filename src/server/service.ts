import type { Clock } from "../base/clock.js";
import type { ServerOptions } from "../config/server-options.js";
import type { Engine } from "../engine/engine.js";
import type { Telemetry } from "../telemetry/telemetry.js";
import { Admission } from "./admission.js";
import { ApiError, toApiError } from "./api-error.js";
import { ConfigGeneration } from "./generation.js";
import type { ProblemLog } from "./log.js";
import { PendingResponses } from "./pending-responses.js";

export type Phase = "loading" | "ready" | "draining";

const NOT_READY = {
  loading: new ApiError("not-ready", "The tables are still loading. Wait for /readyz."),
  draining: new ApiError("not-ready", "The server is shutting down."),
};

/** What the requests of one thread share, over both protocols and across config reloads. */
export class Service {
  phase: Phase = "loading";
  /** The generation that new requests use. */
  current: ConfigGeneration;
  readonly clock: Clock;
  readonly admission: Admission;
  readonly pendingResponses: PendingResponses;
  /** The number of responses, by protocol, route and status code. */
  readonly responses: Record<string, number> = {};

  constructor(
    engine: Engine,
    readonly options: ServerOptions,
    readonly telemetry: Telemetry,
    readonly log: ProblemLog,
  ) {
    this.clock = engine.runtime.clock;
    this.admission = new Admission(options);
    this.pendingResponses = new PendingResponses(this.clock);
    this.current = this.createGeneration(engine);
  }

  createGeneration(engine: Engine): ConfigGeneration {
    return new ConfigGeneration(engine, this.admission, this.telemetry.pipelineLatency);
  }

  /** Returns an error if the server is loading or draining, and so accepts no new requests. */
  checkReady(): ApiError | undefined {
    return this.phase === "ready" ? undefined : NOT_READY[this.phase];
  }

  /** `route` must be a URL pattern or a gRPC method name, and never text from a client. */
  countResponse(protocol: "http" | "grpc", route: string, code: number | string): void {
    const key = `${protocol} ${route} ${code}`;
    this.responses[key] = (this.responses[key] ?? 0) + 1;
  }

  /** Returns the error to send to the client, and logs it if the operator should know about it. */
  reportError(error: unknown, requestId?: string): ApiError {
    const apiError = toApiError(error);
    const fields = requestId === undefined ? {} : { requestId };
    if (apiError?.code === "lookup-failed" || apiError?.code === "no-room")
      this.log.problem("error", apiError.message, fields);
    if (apiError?.code === "overloaded") this.log.problem("warn", `Requests are being refused: ${apiError.message}`);
    if (apiError !== undefined) return apiError;
    this.log.problem("error", `A request failed: ${error}`, { ...fields, err: error });
    return new ApiError("internal", "Internal server error. See the server's log.");
  }
}
