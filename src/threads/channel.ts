// Calls between two threads. They arrive in the order in which they were made.
import { type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { ConfigError, RecordError, type RejectCode, SidejoinError, SourceError } from "../base/errors.js";

type RemoteMethods<Of> = { readonly [Name in keyof Of]: (...args: never[]) => unknown };

type Message =
  | { readonly method: string; readonly args: never[]; readonly id?: number }
  | { readonly id: number; readonly result?: unknown; readonly problem?: SerializedError };

/** `Theirs` are the methods of the other end. */
export class Channel<Theirs extends RemoteMethods<Theirs> = object> {
  /** The messages that have gone and come. */
  sent = 0;
  received = 0;
  /** Called after each of them. */
  onTraffic = (): void => {};
  readonly #methods: Record<string, (...args: never[]) => unknown> = {};
  readonly #calls = new Map<number, { resolve(result: never): void; reject(error: unknown): void }>();

  constructor(private readonly port: MessagePort) {
    port.on("message", (message: Message) => this.#receive(message));
  }

  /** Adds to the methods of this end. A throw in one that is only told is a fault of sidejoin's own. */
  serve<Ours extends RemoteMethods<Ours>>(methods: Ours): void {
    Object.assign(this.#methods, methods);
  }

  /** The same channel, for the methods that another part of the other end serves. */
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

  /** It awaits no answer. The buffers are moved, and not copied. */
  post<Name extends keyof Theirs & string>(method: Name, args: Parameters<Theirs[Name]>, moved?: ArrayBuffer[]): void {
    this.#send({ method, args: args as never[] }, moved);
  }

  /** Takes the messages that have come, without waiting for the event loop's next turn. */
  drain(): void {
    for (let next = receiveMessageOnPort(this.port); next !== undefined; next = receiveMessageOnPort(this.port))
      this.#receive(next.message as Message);
  }

  #send(message: Message, moved?: ArrayBuffer[]): void {
    this.port.postMessage(message, moved);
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

/** A fault or an error on its way to another thread, where it would lose its class. */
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

/** The caller knows which class was sent. */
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

/** Problems by number, each made once however many numbers have it. */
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
