// The methods of sidejoin.v1.EnrichService.

import type { EventEmitter } from "node:events";
import { type handleUnaryCall, type ServerDuplexStream, type StatusObject, status } from "@grpc/grpc-js";
import { frameTexts } from "../../formats/json/framing.js";
import { type ApiError, CODES, createStallError } from "../api-error.js";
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
type UnaryHandler<In, Out> = (request: In, pending: PendingResponse) => Promise<Out>;

/** The limits on one stream's work in flight. Several messages are processed at once, so that their lookups overlap. */
const WINDOW = { requests: 64, events: 5000, bytes: 2 ** 20 };

export function toGrpcStatus({ code, message }: ApiError): Omit<StatusObject, "metadata"> {
  return { code: status[CODES[code][1]], details: message };
}

export class GrpcHandlers {
  /** The stop function of each open stream, which makes it stop reading and end with the given error. */
  readonly #stops = new Set<(apiError: ApiError) => void>();

  /** `disconnect` must close the peer's connection. */
  constructor(
    private readonly service: Service,
    private readonly disconnect: (peer: string) => void,
  ) {}

  readonly methods = {
    Enrich: this.#createUnaryHandler("Enrich", (request: EnrichMessage, pending) =>
      this.service.admission.run(sumBytes(request.events), async () => {
        const response = await this.#enrich(request.pipeline, request, pending);
        pending.setSize(sumBytes(response.results));
        return response;
      }),
    ),
    Lookup: this.#createUnaryHandler(
      "Lookup",
      ({ table, keys, as_of: asOf, tolerance, wait }: GrpcLookupRequest, pending) =>
        this.service.admission.run(sumBytes(keys), async () => {
          const frames = frameTexts(keys, this.service.limits.maxEventBytes);
          const time = { asOf: asOf || undefined, tolerance: tolerance || undefined, wait: wait || undefined };
          const { results, statuses } = await this.service.lookUp(this.service.table(table), frames, time);
          const rows = listValues(results);
          pending.setSize(sumBytes(rows));
          return { rows, statuses };
        }),
    ),
    EnrichStream: (call: EnrichStream): void => {
      const pumping = this.#runCall("EnrichStream", call, (pending) =>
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

  #createUnaryHandler<In, Out>(method: string, answer: UnaryHandler<In, Out>): handleUnaryCall<In, Out> {
    return (call, respond) => {
      const answering = this.#runCall(method, call, (pending) => answer(call.request, pending));
      answering.then((response) => respond(null, response), respond);
    };
  }

  /** Runs a call with the readiness check, response tracking and metrics. Rejects with a gRPC status. */
  async #runCall<Result>(
    method: string,
    call: Pick<EnrichStream, "cancelled" | "getPeer"> & EventEmitter,
    work: (pending: PendingResponse) => Promise<Result>,
  ): Promise<Result> {
    const pending = this.service.pendingResponses.open(() => this.disconnect(call.getPeer()));
    // grpc-js emits `cancelled` however a call ends: at its deadline, by its client, or after its status is sent.
    call.once("cancelled", pending.settle);
    if (call.cancelled) pending.settle();
    let code = status.OK;
    try {
      const apiError = this.service.checkReady();
      return await (apiError === undefined ? work(pending) : Promise.reject(apiError));
    } catch (error) {
      const failure = toGrpcStatus(this.service.reportError(error));
      code = failure.code;
      throw failure;
    } finally {
      this.service.metrics.countResponse("grpc", method, status[call.cancelled ? status.CANCELLED : code]);
    }
  }

  async #enrich(pipeline: string, { events }: EnrichMessage, caller: Caller): Promise<EnrichResponse> {
    const { service } = this;
    const compiled = service.pipeline(pipeline);
    const results = await service.enrich(compiled, frameTexts(events, service.limits.maxEventBytes), caller);
    return { results: listValues(results), rejected: [...results.rejects.keys()].sort((a, b) => a - b) };
  }

  /** Reads messages only while the window has space. Each stays in the window until its response has been written. */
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
        const sizeBytes = sumBytes(request.events);
        const apiError = admission.reserve(sizeBytes);
        if (apiError !== undefined) return void stop(apiError);
        const count = (sign: 1 | -1): void => {
          open.requests += sign;
          open.events += sign * request.events.length;
          open.bytes += sign * sizeBytes;
        };
        pipeline = request.pipeline || pipeline;
        const answered = this.#enrich(pipeline, request, caller).finally(() => admission.release(sizeBytes));
        // A failure is handled below, once the earlier responses have been written.
        answered.catch(() => {});
        count(1);
        if (isFull()) call.pause();
        written = written.then(async () => {
          if (!call.write(await answered)) await this.#waitForDrain(call);
          count(-1);
          if (this.#stops.has(stop) && !isFull()) call.resume();
        });
        written.catch(stop);
      };
      this.#stops.add(stop);
      call.on("data", onRequest).once("end", stop);
      call.once("cancelled", () => stop());
    });
  }

  #waitForDrain(call: EnrichStream): Promise<void> {
    const { options, engine } = this.service;
    return new Promise((resolve, reject) => {
      if (call.cancelled) return resolve();
      const done = (): void => {
        cancel();
        call.off("drain", done).off("cancelled", done);
        resolve();
      };
      const onStall = (): void => reject(createStallError("No response was read for", options.stallTimeout));
      const cancel = engine.runtime.clock.after(options.stallTimeout, onStall);
      call.once("drain", done).once("cancelled", done);
    });
  }
}

function listValues(results: RequestResults): Buffer[] {
  return Array.from({ length: results.count }, (_, position) => results.valueAt(position));
}

function sumBytes(texts: readonly Buffer[]): number {
  return texts.reduce((sum, { length }) => sum + length, 0);
}
