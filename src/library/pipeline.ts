import type { Duplex } from "node:stream";
import { withoutCallerContext } from "../base/async-context.js";
import { ConfigError, RecordError, type Reject, SidejoinError } from "../base/errors.js";
import { describeKind, type Fields, parse } from "../base/json.js";
import { createObjectBatch } from "../batches/input-batches.js";
import type { ObjectBatch } from "../batches/object-batch.js";
import type { CompiledPipeline, RunContext } from "../engine/compiled-pipeline.js";
import type { Engine } from "../engine/engine.js";
import { openJoin } from "../joins/driver/open.js";
import { SIDE_NAMES } from "../joins/strategies/strategy.js";
import type { Batch, InFlightBatch } from "../model/batch.js";
import type { Input, Output } from "../model/io.js";
import { formatRejects, listRejects } from "../runtime/rejects.js";
import { RequestBatcher } from "../runtime/request-batcher.js";
import { createStreamOutput } from "../streams/file/output.js";
import { type Values as Events, getIterator, ObjectInput, planValueInput } from "../streams/object-input.js";
import { createJsonInput } from "../streams/text-input.js";
import type { CallOptions, JoinOptions, Pipeline, RunOptions } from "./api.js";
import { createDuplex } from "./duplex.js";
import { EnrichCall } from "./enrich-call.js";

const EXPLODES = "can make several events of one. Use enrichAll, run or stream.";
const IS_JOIN = "is a join, which reads two inputs. Use run(), or run({ left, right }).";
const KAFKA_JOIN = "The library cannot run a join of Kafka topics. Use sidejoin run, or give run() both sides.";

/** Adapts a compiled pipeline to the library's `Pipeline` interface. */
export class LibraryPipeline implements Pipeline {
  readonly #batcher = new RequestBatcher<ObjectBatch, EnrichCall>((slices) =>
    createObjectBatch(slices.map(({ request }) => request.event)),
  );
  /** The tasks that `drain` waits for. These promises never reject. */
  readonly #tasks = new Set<Promise<unknown>>();
  /** The abort function of each run and stream, which `drain` calls. */
  readonly #runs = new Set<(error: unknown) => void>();
  #rejects: Promise<Output> | undefined;

  constructor(
    private readonly compiled: CompiledPipeline,
    private readonly engine: Engine,
    private readonly closing: AbortSignal,
  ) {
    const run = compiled.start(this.#batcher, { order: "any" });
    // The error can be ignored here, because the batcher passes a failed run's error to every call.
    this.#tasks.add(withoutCallerContext(() => this.#batcher.serve(run).catch(() => {})));
  }

  enrich(event: object, { signal }: CallOptions = {}): Promise<Fields | null> {
    if (this.closing.aborted) return Promise.reject(createClosedError());
    if (this.compiled.plan.join !== undefined) return Promise.reject(this.#createUsageError(IS_JOIN));
    if (this.compiled.explodes) return Promise.reject(this.#createUsageError(EXPLODES));
    if (signal?.aborted) return Promise.reject(signal.reason);
    const result = new Promise<Fields | null>((resolve, reject) =>
      this.#batcher.submit(new EnrichCall(event, resolve, reject)),
    );
    if (signal === undefined) return result;
    return new Promise((resolve, reject) => void result.then(resolve, reject).finally(onAbort(signal, reject)));
  }

  enrichAll(events: Iterable<object>, options: CallOptions = {}): Promise<(Fields | Reject | null)[]> {
    const results = this.#enrichAll(events, options);
    const task: Promise<unknown> = results.catch(() => {}).finally(() => this.#tasks.delete(task));
    this.#tasks.add(task);
    return results;
  }

  async *run(given?: Events | JoinOptions, options: RunOptions = {}): AsyncGenerator<Fields, void> {
    if (this.compiled.plan.join !== undefined) return yield* this.#runJoin(given, options);
    for await (const batch of this.#batches(this.#createInput(given as Events), options))
      yield* batch.events as Fields[];
  }

  stream(options: RunOptions = {}): Duplex {
    if (this.compiled.plan.join !== undefined) throw this.#createUsageError(IS_JOIN);
    const pipeline = this;
    const stream = createDuplex(async function* (chunks) {
      const rest = chunks[Symbol.asyncIterator]();
      const first = await rest.next();
      if (first.done) return;
      const all = prepend(first.value, rest);
      if (!isText(first.value)) return yield* pipeline.run(all, options);
      const input = createJsonInput(asBytes(all), pipeline.engine.runtime.limits);
      for await (const batch of pipeline.#batches(input, options)) if (batch.count > 0) yield batch.bytes;
    });
    // Until its first chunk, a stream has no run to abort.
    const abort = (error: unknown): void => void stream.destroy(error as Error);
    const removeListener = options.signal && onAbort(options.signal, abort);
    this.#runs.add(abort);
    return stream.once("close", () => {
      removeListener?.();
      this.#runs.delete(abort);
    });
  }

  async drain(): Promise<void> {
    this.#batcher.close();
    for (const abort of this.#runs) abort(createClosedError());
    await Promise.all(this.#tasks);
    await (await this.#rejects?.catch(() => undefined))?.close();
  }

  async #enrichAll(events: Events, { signal }: CallOptions): Promise<(Fields | Reject | null)[]> {
    if (this.compiled.plan.join !== undefined) throw this.#createUsageError(IS_JOIN);
    const results: unknown[] = [];
    const inFlights = this.#inFlightBatches(this.#createInput(events), () => ({ order: "input" }), signal, new Set());
    for await (const { inputBatch, indexes, batch, failures } of inFlights) {
      let event = 0;
      for (const index of indexes) {
        const failure = failures.get(index);
        if (failure instanceof RecordError) results.push(inputBatch.createReject(index, failure));
        else if (batch.origins[event] !== index) results.push(null);
        while (batch.origins[event] === index) results.push(batch.events[event++]);
      }
    }
    return results as (Fields | Reject | null)[];
  }

  async *#runJoin(given: Events | JoinOptions | undefined, more: RunOptions): AsyncGenerator<Fields, void> {
    if (Symbol.iterator in Object(given) || Symbol.asyncIterator in Object(given))
      throw this.#createUsageError(IS_JOIN);
    const options: JoinOptions = { ...given, ...more };
    const { name, join, inputs: configured } = this.compiled.plan;
    const inputs = SIDE_NAMES.map((side, i) => (options[side] ? planValueInput(options[side]) : configured[i]));
    if (inputs.some((input) => input?.connectPartitions !== undefined)) throw new ConfigError(KAFKA_JOIN);
    const counters = this.compiled.counters.join!;
    const context = { pipeline: name, statePath: undefined, counters, runtime: this.engine.runtime };
    const results = await openJoin(join!, inputs, context);
    try {
      for await (const { bytes, spans } of this.#batches(results, options)) {
        for (let at = 0; at < spans.length; at += 2)
          yield parse(bytes.toString("utf8", spans[at], spans[at + 1])) as Fields;
      }
    } finally {
      results.close();
    }
  }

  #createUsageError(problem: string): ConfigError {
    return new ConfigError(`Pipeline "${this.compiled.plan.name}" ${problem}`);
  }

  async *#batches<B extends Batch<B>>(input: Input<B>, { signal, onReject }: RunOptions): AsyncGenerator<B> {
    const createContext = (): RunContext => ({
      retentionHold: this.engine.retentionHolds.acquire(this.compiled.plan.name),
    });
    for await (const inFlight of this.#inFlightBatches(input, createContext, signal, this.#runs)) {
      const rejects = listRejects(inFlight);
      if (onReject !== undefined) for (const reject of rejects) await onReject(reject);
      else if (rejects.length > 0) await (await this.#openRejects()).write(formatRejects(rejects));
      yield inFlight.batch;
    }
  }

  /** Runs the pipeline over an input. The run's abort function is in `aborts` for as long as the run lasts. */
  async *#inFlightBatches<B extends Batch<B>>(
    input: Input<B>,
    createContext: () => RunContext,
    signal: AbortSignal | undefined,
    aborts: Set<(error: unknown) => void>,
  ): AsyncGenerator<InFlightBatch<B>> {
    if (this.closing.aborted) throw createClosedError();
    signal?.throwIfAborted();
    const run = this.compiled.start(input, createContext());
    const abort = (error: unknown): void => run.abort(error);
    const removeListener = signal && onAbort(signal, abort);
    aborts.add(abort);
    try {
      for await (const inFlight of run.batchesUntilOutage()) {
        yield inFlight;
        run.complete(inFlight, { keepsResults: true });
      }
    } finally {
      removeListener?.();
      aborts.delete(abort);
    }
  }

  #createInput(events: Events): ObjectInput {
    return new ObjectInput(getIterator(events), this.engine.runtime.clock);
  }

  #openRejects(): Promise<Output> {
    const { runtime } = this.engine;
    this.#rejects ??=
      this.compiled.plan.rejects?.connect({ runtime }).then((sink) => sink.openRejects!()) ??
      Promise.resolve(createStreamOutput(process.stderr, "standard error"));
    return this.#rejects;
  }
}

function createClosedError(): SidejoinError {
  return new SidejoinError("The app is closed.");
}

/** Adds an abort listener, and returns a function that removes it. */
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
      throw new TypeError(`This stream began with text, and then got ${describeKind(chunk)}. Write one or the other.`);
    yield Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk);
  }
}
