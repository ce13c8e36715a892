import type { ServerHttp2Stream } from "node:http2";
import {
  Metadata,
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerMethodDefinition,
  type StatusObject,
  status,
} from "@grpc/grpc-js";
import { findGrpcStream } from "../../io/net/private-apis.js";
import type { ApiError } from "../api-error.js";
import { CODES, createStallError } from "../api-error.js";
import type { TransportDeps } from "../transport.js";
import { REQUEST_ID } from "../transport.js";
import { MessageAssembler } from "./assembler.js";

export function toGrpcStatus({ code, message }: ApiError): Omit<StatusObject, "metadata"> {
  return { code: status[CODES[code][1]], details: message };
}

const callsByMetadata = new WeakMap<Metadata, GuardedCall>();

/**
 * Every gRPC call, from its first byte. It checks the token before any message is read, holds messages to the bounds
 * that an HTTP body has, and echoes the request id.
 */
export class GuardedCall extends ServerInterceptingCall {
  readonly stream: ServerHttp2Stream;
  requestId: string | undefined;
  /** Set by the handler of a stream, which ends the call itself once it has answered the earlier messages. */
  onFailure: ((error: unknown) => void) | undefined;
  readonly #assembler: MessageAssembler;
  #cancelStallTimer: (() => void) | undefined;
  #hasSentMetadata = false;
  #hasFailed = false;
  #isPaused = false;
  #wantsMessage = false;

  /** Returns the call that a handler's metadata came with. */
  static find(metadata: Metadata): GuardedCall {
    return callsByMetadata.get(metadata)!;
  }

  constructor(
    private readonly method: ServerMethodDefinition<unknown, unknown>,
    call: ServerInterceptingCallInterface,
    private readonly deps: TransportDeps,
  ) {
    super(call, {
      start: (next) => next({ onReceiveMetadata: (metadata, proceed) => this.#accept(metadata) && proceed(metadata) }),
    });
    const { current, options } = deps.service;
    this.stream = findGrpcStream(call);
    const [deliver] = this.stream.listeners("data") as [(data: Buffer) => void];
    const onMessage = (pieces: readonly Buffer[]): void => {
      if (method.requestStream) this.#stopStallTimer();
      for (const piece of pieces) deliver(piece);
    };
    this.#assembler = new MessageAssembler({
      share: current.findPipelineShare(),
      maxBytes: options.maxBodyBytes,
      onMessage,
    });
    this.stream.on("data", (data: Buffer) => this.#receive(data)).off("data", deliver);
    this.stream.once("end", () => this.#release()).once("close", () => this.#release());
    if (!method.requestStream) this.#startStallTimer();
  }

  /** Stops reading from the client. Pausing the handler's stream alone would let it read sixteen messages ahead. */
  setPaused(isPaused: boolean): void {
    this.#isPaused = isPaused;
    if (!isPaused && this.#wantsMessage) this.startRead();
  }

  override startRead(): void {
    this.#wantsMessage = this.#isPaused;
    if (!this.#isPaused) super.startRead();
  }

  override sendMetadata(metadata: Metadata): void {
    this.#hasSentMetadata = true;
    if (this.requestId !== undefined) metadata.set(REQUEST_ID, this.requestId);
    super.sendMetadata(metadata);
  }

  override sendStatus(given: Parameters<ServerInterceptingCall["sendStatus"]>[0]): void {
    if (this.requestId === undefined || this.#hasSentMetadata) return void super.sendStatus(given);
    const metadata = given.metadata ?? new Metadata();
    metadata.set(REQUEST_ID, this.requestId);
    super.sendStatus({ ...given, metadata });
  }

  #accept(metadata: Metadata): boolean {
    callsByMetadata.set(metadata, this);
    this.requestId = metadata.get(REQUEST_ID)[0]?.toString();
    const needs = this.method.path.startsWith("/grpc.health.") ? "anyone" : "user";
    const apiError = this.deps.access.checkToken(metadata.get("authorization")[0]?.toString(), needs);
    if (apiError !== undefined) this.#fail(apiError);
    return apiError === undefined;
  }

  #receive(data: Buffer): void {
    if (this.#hasFailed) return;
    try {
      this.#assembler.write(data);
      if (this.#assembler.heldBytes > 0) this.#startStallTimer();
    } catch (error) {
      this.#fail(error);
    }
  }

  #startStallTimer(): void {
    const { clock, options } = this.deps.service;
    this.#cancelStallTimer ??= clock.after(options.stallTimeout, () => {
      this.#cancelStallTimer = undefined;
      // While the server itself does not read, the client has not stalled.
      if (this.#isPaused) this.#startStallTimer();
      else this.#fail(createStallError("The message took more than", options.stallTimeout));
    });
  }

  #stopStallTimer(): void {
    this.#cancelStallTimer?.();
    this.#cancelStallTimer = undefined;
  }

  #release(): void {
    this.#stopStallTimer();
    this.#assembler.release();
  }

  #fail(error: unknown): void {
    const { service } = this.deps;
    this.#hasFailed = true;
    this.#release();
    if (this.onFailure !== undefined) return void this.onFailure(error);
    const failure = toGrpcStatus(service.reportError(error, this.requestId));
    service.countResponse("grpc", this.method.path.split("/")[2]!, status[failure.code]);
    this.sendStatus(failure);
  }
}
