// The methods of sidejoin.v1.EnrichService.

import type { EventEmitter } from "node:events";
import {
  type ServerDuplexStream,
  type ServerUnaryCall,
  type StatusObject,
  type sendUnaryData,
  status,
} from "@grpc/grpc-js";
import { formatDuration } from "../../base/units.js";
import { frameTexts } from "../../formats/json/request-frames.js";
import { ApiError, CODES } from "../api-error.js";
import type { Caller } from "../enrich-request.js";
import type { PendingResponse } from "../pending-responses.js";
import type { RequestResults } from "../request-results.js";
import type { Service } from "../service.js";

interface EnrichMessage {
  readonly pipeline: string;
  readonly events: readonly Buffer[];
}

interface EnrichResponse {
  readonly results: readonly Buffer[];
  readonly rejected: readonly number[];
}

interface GrpcLookupRequest {
  readonly table: string;
  readonly keys: readonly Buffer[];
  readonly as_of: string;
  readonly tolerance: string;
  readonly wait: string;
}

type EnrichStream = ServerDuplexStream<EnrichMessage, EnrichResponse>;

/** How much of a stream is worked on at once, so that its lookups overlap. */
const WINDOW = { requests: 64, events: 5000, bytes: 2 ** 20 };

export function toGrpcStatus({ code, message }: ApiError): Omit<StatusObject, "metadata"> {
  return { code: status[CODES[code][1]], details: message };
}

export class GrpcHandlers {
  /** What makes each stream that is under way read no more, and end with this refusal. */
  readonly #stops = new Set<(apiError: ApiError) => void>();

  /** `cut` closes a peer's connection. */
  constructor(
    private readonly service: Service,
    private readonly cut: (peer: string) => void,
  ) {}

  readonly methods = {
    Enrich: this.#unary("Enrich", (request: EnrichMessage, pending) =>
      this.service.admission.run(sizeOf(request.events), async () => {
        const response = await this.#enrich(request.pipeline, request, pending);
        pending.setSize(sizeOf(response.results));
        return response;
      }),
    ),
    Lookup: this.#unary("Lookup", ({ table, keys, as_of: asOf, tolerance, wait }: GrpcLookupRequest, pending) =>
      this.service.admission.run(sizeOf(keys), async () => {
        const frames = frameTexts(keys, this.service.limits.maxEventBytes);
        const when = { asOf: asOf || undefined, tolerance: tolerance || undefined, wait: wait || undefined };
        const { results, statuses } = await this.service.lookUp(this.service.table(table), frames, when);
        const rows = valuesOf(results);
        pending.setSize(sizeOf(rows));
        return { rows, statuses };
      }),
    ),
    EnrichStream: (call: EnrichStream): void => {
      const pumping = this.#guarded("EnrichStream", call, (pending) =>
        this.service.admission.run(0, () => this.#pump(call, pending)),
      );
      pumping.then(
        () => call.end(),
        (error: unknown) => call.emit("error", error),
      );
    },
  };

  stopStreams(apiError: ApiError): void {
    for (const stop of this.#stops) stop(apiError);
  }

  #unary<Request, Response>(method: string, answer: (request: Request, pending: PendingResponse) => Promise<Response>) {
    return (call: ServerUnaryCall<Request, Response>, respond: sendUnaryData<Response>): void => {
      this.#guarded(method, call, (pending) => answer(call.request, pending)).then(
        (response) => respond(null, response),
        respond,
      );
    };
  }

  /** It rejects with a status. */
  async #guarded<Result>(
    method: string,
    call: Pick<EnrichStream, "cancelled" | "getPeer"> & EventEmitter,
    work: (pending: PendingResponse) => Promise<Result>,
  ): Promise<Result> {
    const pending = this.service.pendingResponses.open(() => this.cut(call.getPeer()));
    // It comes however a call ends: at its deadline, by its client, or once its status has gone.
    call.once("cancelled", pending.settle);
    if (call.cancelled) pending.settle();
    let code = status.OK;
    try {
      const apiError = this.service.unreadiness();
      return await (apiError === undefined ? work(pending) : Promise.reject(apiError));
    } catch (error) {
      const failure = toGrpcStatus(this.service.explain(error));
      code = failure.code;
      throw failure;
    } finally {
      this.service.metrics.countResponse("grpc", method, status[call.cancelled ? status.CANCELLED : code]);
    }
  }

  async #enrich(pipeline: string, { events }: EnrichMessage, caller: Caller): Promise<EnrichResponse> {
    const { service } = this;
    const results = await service.enrich(
      service.pipeline(pipeline),
      frameTexts(events, service.limits.maxEventBytes),
      caller,
    );
    return { results: valuesOf(results), rejected: [...results.rejects.keys()].sort((a, b) => a - b) };
  }

  /** A request is read only while the window has room, and keeps its place there until its response has been taken. */
  #pump(call: EnrichStream, caller: Caller): Promise<void> {
    const { admission } = this.service;
    let pipeline = "";
    const open = { requests: 0, events: 0, bytes: 0 };
    const isFull = (): boolean =>
      open.requests >= WINDOW.requests || open.events >= WINDOW.events || open.bytes >= WINDOW.bytes;
    /** Settles once every response so far has been written. */
    let written: Promise<void> = Promise.resolve();
    return new Promise<void>((resolve, reject) => {
      const stop = (apiError?: unknown): void => {
        call.off("data", onRequest).pause();
        this.#stops.delete(stop);
        written.then(() => (apiError === undefined ? resolve() : reject(apiError)), reject);
      };
      const onRequest = (request: EnrichMessage): void => {
        const sizeBytes = sizeOf(request.events);
        const apiError = admission.hold(sizeBytes);
        if (apiError !== undefined) return void stop(apiError);
        const count = (sign: 1 | -1): void => {
          open.requests += sign;
          open.events += sign * request.events.length;
          open.bytes += sign * sizeBytes;
        };
        pipeline = request.pipeline || pipeline;
        const answered = this.#enrich(pipeline, request, caller).finally(() => admission.release(sizeBytes));
        // Its failure is heard in its turn.
        answered.catch(() => {});
        count(1);
        if (isFull()) call.pause();
        written = written.then(async () => {
          if (!call.write(await answered)) await this.#drained(call);
          count(-1);
          if (this.#stops.has(stop) && !isFull()) call.resume();
        });
        written.catch(stop);
      };
      this.#stops.add(stop);
      call
        .on("data", onRequest)
        .once("end", stop)
        .once("cancelled", () => stop());
    });
  }

  #drained(call: EnrichStream): Promise<void> {
    const { options, engine } = this.service;
    return new Promise((resolve, reject) => {
      if (call.cancelled) return resolve();
      const done = (): void => {
        cancel();
        call.off("drain", done).off("cancelled", done);
        resolve();
      };
      const cancel = engine.runtime.clock.after(options.stallTimeout, () =>
        reject(
          new ApiError(
            "stalled",
            `No response was read for ${formatDuration(options.stallTimeout)} (server.stallTimeout).`,
          ),
        ),
      );
      call.once("drain", done).once("cancelled", done);
    });
  }
}

function valuesOf(results: RequestResults): Buffer[] {
  return Array.from({ length: results.count }, (_, position) => results.valueAt(position));
}

function sizeOf(texts: readonly Buffer[]): number {
  return texts.reduce((sum, { length }) => sum + length, 0);
}
