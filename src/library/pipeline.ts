import type { Duplex } from "node:stream";
import { withoutCallerContext } from "../base/async-context.js";
import { ConfigError, RecordError, type Reject, SidejoinError } from "../base/errors.js";
import { type Fields, kindOf, parse } from "../base/json.js";
import type { CompiledPipeline, RunContext } from "../engine/compiled-pipeline.js";
import type { Engine } from "../engine/engine.js";
import { openJoin, originOf } from "../engine/open-join.js";
import { SIDE_NAMES } from "../joins/strategies/strategy.js";
import type { InFlightBatch } from "../lookup/parcel.js";
import type { Batch, Input, Output } from "../model/batch.js";
import { Calls } from "../runtime/calls.js";
import { linesOf, rejectsOf } from "../runtime/rejects.js";
import { openOutput, streamOutput } from "../streams/file/output.js";
import { rejectsOutput } from "../streams/kafka/rejects-output.js";
import { type Values as Events, iteratorOf, ObjectInput } from "../streams/object-input.js";
import { jsonInput } from "../streams/text-input.js";
import type { CallOptions, JoinOptions, Pipeline, RunOptions } from "./api.js";
import { duplexOf } from "./duplex.js";

/** A flow as the library offers it. */
export class LibraryPipeline implements Pipeline {
  readonly #calls = new Calls();
  /** What `drain` waits for. None of them rejects. */
  readonly #tasks = new Set<Promise<unknown>>();
  /** What `drain` ends. */
  readonly #runs = new Set<(error: unknown) => void>();
  #rejects: Promise<Output> | undefined;

  constructor(
    private readonly compiled: CompiledPipeline,
    private readonly engine: Engine,
    private readonly closing: AbortSignal,
  ) {
    this.#tasks.add(
      withoutCallerContext(() => this.#calls.serve(compiled.start(this.#calls, { order: "any" }), compiled.counters)),
    );
  }

  enrich(event: object, { signal }: CallOptions = {}): Promise<Fields | null> {
    if (this.closing.aborted) return Promise.reject(closedError());
    if (this.compiled.join !== undefined) return Promise.reject(this.#joinError());
    if (this.compiled.explodes) {
      return Promise.reject(
        new ConfigError(
          `Pipeline "${this.compiled.name}" can make several events of one. Use enrichAll, run or stream.`,
        ),
      );
    }
    if (signal === undefined) return this.#calls.call(event) as Promise<Fields | null>;
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const forget = onAbort(signal, reject);
      (this.#calls.call(event) as Promise<Fields | null>).then(resolve, reject).finally(forget);
    });
  }

  enrichAll(events: Iterable<object>, options: CallOptions = {}): Promise<(Fields | Reject | null)[]> {
    const results = this.#enrichAll(events, options);
    const task: Promise<unknown> = results.catch(() => {}).finally(() => this.#tasks.delete(task));
    this.#tasks.add(task);
    return results;
  }

  async *run(given?: Events | JoinOptions, options: RunOptions = {}): AsyncGenerator<Fields, void> {
    if (this.compiled.join !== undefined) return yield* this.#runJoin(given, options);
    for await (const batch of this.#batches(this.#inputOf(given as Events), options)) yield* batch.events as Fields[];
  }

  stream(options: RunOptions = {}): Duplex {
    if (this.compiled.join !== undefined) throw this.#joinError();
    const pipeline = this;
    const stream = duplexOf(async function* (chunks) {
      const rest = chunks[Symbol.asyncIterator]();
      const first = await rest.next();
      if (first.done) return;
      const all = prepend(first.value, rest);
      if (!isText(first.value)) return yield* pipeline.run(all, options);
      const input = jsonInput(asBytes(all), pipeline.engine.runtime.limits);
      for await (const batch of pipeline.#batches(input, options)) if (batch.count > 0) yield batch.bytes;
    });
    // Until its first chunk, a stream has no run to abort.
    const abort = (error: unknown): void => void stream.destroy(error as Error);
    const forget = options.signal && onAbort(options.signal, abort);
    this.#runs.add(abort);
    return stream.once("close", () => {
      forget?.();
      this.#runs.delete(abort);
    });
  }

  async drain(): Promise<void> {
    this.#calls.close();
    for (const abort of this.#runs) abort(closedError());
    await Promise.all(this.#tasks);
    await (await this.#rejects?.catch(() => undefined))?.close();
  }

  async #enrichAll(events: Events, { signal }: CallOptions): Promise<(Fields | Reject | null)[]> {
    if (this.compiled.join !== undefined) throw this.#joinError();
    const results: unknown[] = [];
    for await (const { inputBatch, indexes, batch, failures } of this.#parcels(
      this.#inputOf(events),
      () => ({ order: "input" }),
      signal,
      new Set(),
    )) {
      let event = 0;
      for (const input of indexes) {
        const problem = failures.get(input);
        if (problem instanceof RecordError) results.push(inputBatch.rejectOf(input, problem));
        else if (batch.origins[event] !== input) results.push(null);
        while (batch.origins[event] === input) results.push(batch.events[event++]);
      }
    }
    return results as (Fields | Reject | null)[];
  }

  async *#runJoin(given: Events | JoinOptions | undefined, more: RunOptions): AsyncGenerator<Fields, void> {
    if (Symbol.iterator in Object(given) || Symbol.asyncIterator in Object(given)) throw this.#joinError();
    const options: JoinOptions = { ...given, ...more };
    const { config, runtime } = this.engine;
    const join = this.compiled.settings.join!;
    const origins = SIDE_NAMES.map((side) =>
      options[side] ? { values: options[side] } : originOf(join[side], config.locate),
    );
    const merge = (await openJoin(join, origins, runtime)).start(this.compiled.join!);
    try {
      for await (const { bytes, spans } of this.#batches(merge, options)) {
        for (let at = 0; at < spans.length; at += 2)
          yield parse(bytes.toString("utf8", spans[at], spans[at + 1])) as Fields;
      }
    } finally {
      merge.close();
    }
  }

  #joinError(): ConfigError {
    return new ConfigError(
      `Pipeline "${this.compiled.name}" is a join, which reads two inputs. Use run(), or run({ left, right }).`,
    );
  }

  async *#batches<B extends Batch<B>>(input: Input<B>, { signal, onReject }: RunOptions): AsyncGenerator<B> {
    const setting = (): RunContext => ({ retentionHold: this.engine.retentionHolds.acquire(this.compiled.name) });
    for await (const inFlight of this.#parcels(input, setting, signal, this.#runs)) {
      const rejects = rejectsOf(inFlight);
      if (onReject !== undefined) for (const reject of rejects) await onReject(reject);
      else if (rejects.length > 0) await (await this.#openRejects()).write(linesOf(rejects));
      yield inFlight.batch;
    }
  }

  /** While the run lasts, the way to abort it is in `aborts`. */
  async *#parcels<B extends Batch<B>>(
    input: Input<B>,
    setting: () => RunContext,
    signal: AbortSignal | undefined,
    aborts: Set<(error: unknown) => void>,
  ): AsyncGenerator<InFlightBatch<B>> {
    if (this.closing.aborted) throw closedError();
    signal?.throwIfAborted();
    const run = this.compiled.start(input, setting());
    const abort = (error: unknown): void => run.abort(error);
    const forget = signal && onAbort(signal, abort);
    aborts.add(abort);
    try {
      for await (const inFlight of run.untilOutage()) {
        yield inFlight;
        this.compiled.counters.settle(inFlight);
      }
    } finally {
      forget?.();
      aborts.delete(abort);
    }
  }

  #inputOf(events: Events): ObjectInput {
    return new ObjectInput(iteratorOf(events), this.engine.runtime.clock);
  }

  #openRejects(): Promise<Output> {
    const { rejects } = this.compiled.settings;
    const { config, runtime } = this.engine;
    const open = async (): Promise<Output> => {
      if (rejects === undefined) return streamOutput(process.stderr, "standard error");
      if (rejects.type === "file") return openOutput({ ...rejects, path: config.locate(rejects.path) });
      const { TopicWriter } = await import("../kafka/topic-writer.js");
      return rejectsOutput(await TopicWriter.open(rejects, { locate: config.locate, runtime }), runtime.clock);
    };
    this.#rejects ??= open();
    return this.#rejects;
  }
}

function closedError(): SidejoinError {
  return new SidejoinError("The app is closed.");
}

/** Returns what removes the listener. */
function onAbort(signal: AbortSignal, listener: (reason: unknown) => void): () => void {
  const onEvent = (): void => listener(signal.reason);
  signal.addEventListener("abort", onEvent);
  return () => signal.removeEventListener("abort", onEvent);
}

function isText(chunk: unknown): chunk is string | Uint8Array {
  return typeof chunk === "string" || chunk instanceof Uint8Array;
}

async function* prepend(first: unknown, rest: AsyncIterator<unknown>): AsyncGenerator<unknown> {
  yield first;
  for (let next = await rest.next(); !next.done; next = await rest.next()) yield next.value;
}

async function* asBytes(chunks: AsyncIterable<unknown>): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) {
    if (!isText(chunk))
      throw new TypeError(`This stream began with text, and then got ${kindOf(chunk)}. Write one or the other.`);
    yield Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk);
  }
}
