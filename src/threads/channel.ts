// Remote calls between two threads. Calls arrive in the order in which they were made.
import { type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { ConfigError, RecordError, type RejectCode, SidejoinError, SourceError } from "../base/errors.js";

type RemoteMethods<Of> = { readonly [Name in keyof Of]: (...args: never[]) => unknown };

type Message =
  | { readonly method: string; readonly args: never[]; readonly id?: number }
  | { readonly id: number; readonly result?: unknown; readonly problem?: SerializedError };

/** One end of a connection between two threads. `Theirs` has the methods that the other end serves. */
export class Channel<Theirs extends RemoteMethods<Theirs> = object> {
  /** The numbers of messages sent and received. */
  sent = 0;
  received = 0;
  /** Called for each message that is sent or received. */
  onTraffic = (): void => {};
  readonly #methods: Record<string, (...args: never[]) => unknown> = {};
  readonly #calls = new Map<number, { resolve(result: never): void; reject(error: unknown): void }>();

  constructor(private readonly port: MessagePort) {
    port.on("message", (message: Message) => this.#receive(message));
  }

  /** Adds methods to this end. A method that is invoked by `post` must not throw, since no caller gets the error. */
  serve<Ours extends RemoteMethods<Ours>>(methods: Ours): void {
    Object.assign(this.#methods, methods);
  }

  /** Returns this channel, typed for another set of methods that the other end serves. */
  to<Others extends RemoteMethods<Others>>(): Channel<Others> {
    return this as unknown as Channel<Others>;
  }

  call<Name extends keyof Theirs & string>(
    method: Name,
    ...args: Parameters<Theirs[Name]>
  ): Promise<Awaited<ReturnType<Theirs[Name]>>> {
    return new Promise((resolve, reject) => {
      this.#calls.set(this.sent, { resolve, reject });
      this.#send({ method, args: args as never[], id: this.sent });
    });
  }

  /** Invokes a method without waiting for a result. The buffers in `transfer` are moved, not copied. */
  post<Name extends keyof Theirs & string>(
    method: Name,
    args: Parameters<Theirs[Name]>,
    transfer?: ArrayBuffer[],
  ): void {
    this.#send({ method, args: args as never[] }, transfer);
  }

  /** Handles the messages that have arrived, without waiting for the event loop's next turn. */
  drain(): void {
    for (let next = receiveMessageOnPort(this.port); next !== undefined; next = receiveMessageOnPort(this.port))
      this.#receive(next.message as Message);
  }

  #send(message: Message, transfer?: ArrayBuffer[]): void {
    this.port.postMessage(message, transfer);
    this.sent++;
    this.onTraffic();
  }

  #receive(message: Message): void {
    this.received++;
    this.onTraffic();
    if (!("method" in message)) {
      const call = this.#calls.get(message.id)!;
      this.#calls.delete(message.id);
      if (message.problem === undefined) call.resolve(message.result as never);
      else call.reject(deserializeError(message.problem));
      return;
    }
    const { method, args, id } = message;
    if (id === undefined) return void this.#methods[method]!(...args);
    void new Promise((resolve) => resolve(this.#methods[method]!(...args))).then(
      (result) => this.#send({ id, result }),
      (error: unknown) => this.#send({ id, problem: serializeError(error) }),
    );
  }
}

/** An error in a form that can be sent to another thread. Structured cloning alone would lose its class. */
export type SerializedError =
  | { readonly kind: "fault"; readonly code: RejectCode; readonly message: string }
  | { readonly kind: "source"; readonly table: string; readonly message: string }
  | { readonly kind: "config" | "known"; readonly message: string }
  | { readonly kind: "other"; readonly error: unknown };

export function serializeError(problem: unknown): SerializedError {
  if (problem instanceof RecordError) return { kind: "fault", code: problem.code, message: problem.message };
  if (problem instanceof SourceError) return { kind: "source", table: problem.table, message: problem.message };
  if (!(problem instanceof SidejoinError)) return { kind: "other", error: problem };
  return { kind: problem instanceof ConfigError ? "config" : "known", message: problem.message };
}

/** Rebuilds an error. The caller must know which class was sent, since the type is not checked. */
export function deserializeError<Problem>(sent: SerializedError): Problem {
  switch (sent.kind) {
    case "fault":
      return new RecordError(sent.code, sent.message) as Problem;
    case "source":
      return Object.assign(new SourceError(sent.table, undefined), { message: sent.message }) as Problem;
    case "config":
      return new ConfigError(...sent.message.split("\n")) as Problem;
    case "known":
      return new SidejoinError(sent.message) as Problem;
    case "other":
      return sent.error as Problem;
  }
}

/** Errors by slot or event. An error that many of them share is converted only once. */
export type SerializedErrors = ReadonlyMap<number, SerializedError>;

export function serializeErrors(problems: ReadonlyMap<number, unknown>): SerializedErrors {
  return mapDistinct(problems, serializeError);
}

export function deserializeErrors<Problem>(sent: SerializedErrors): Map<number, Problem> {
  return mapDistinct(sent, deserializeError<Problem>);
}

function mapDistinct<From, To>(all: ReadonlyMap<number, From>, convert: (value: From) => To): Map<number, To> {
  const converted = new Map(Array.from(new Set(all.values()), (value) => [value, convert(value)]));
  return new Map(Array.from(all, ([number, value]) => [number, converted.get(value)!]));
}
