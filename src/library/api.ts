// The library's public types.
import type { Duplex } from "node:stream";
import type { Reject } from "../base/errors.js";
import type { Stats } from "../engine/engine.js";
import type { Enriched, Filtered, Joined } from "./inference.js";

export interface OpenOptions {
  /** Called for a probable mistake that does not stop anything. The default emits a process warning. */
  readonly onWarning?: (message: string) => void;
}

export interface CallOptions {
  /** Aborts the call with the signal's reason. Lookups that are shared with other calls continue. */
  readonly signal?: AbortSignal | undefined;
}

export interface RunOptions extends CallOptions {
  /** Called with each reject, and awaited. By default rejects go to the pipeline's `rejects`, or to standard error. */
  readonly onReject?: (reject: Reject) => unknown;
}

/** A side given here replaces its configured `input`. Each event is an object, or the JSON text of one. */
export interface JoinOptions extends RunOptions {
  readonly left?: Iterable<object | string> | AsyncIterable<object | string>;
  readonly right?: Iterable<object | string> | AsyncIterable<object | string>;
}

type Option<Config, Name extends string> = Config extends { [Key in Name]?: infer Value }
  ? NonNullable<Value>
  : unknown;
type StepsOf<Given> = "steps" extends keyof Given ? Option<Given, "steps"> : unknown extends Given ? unknown : [];
type Pipelines<Config> = Option<Config, "pipelines">;
type PipelineName<Config> = unknown extends Config ? string : keyof Pipelines<Config> & string;
type TypedPipeline<Given, Tables> = Pipeline<StepsOf<Given>, Tables, Option<Given, "join">>;

/** A config's tables and pipelines, loaded and connected. */
export interface App<Config = unknown> {
  /** Returns a pipeline. The name is optional if there is only one. @throws ConfigError if the name is unknown. */
  pipeline<Name extends PipelineName<Config>>(
    name?: Name,
  ): unknown extends Config ? Pipeline : TypedPipeline<Option<Pipelines<Config>, Name>, Option<Config, "tables">>;
  /**
   * Reloads a preloaded table, and resolves once lookups use the new rows. `force` accepts any loss of rows.
   * @throws SourceError if the load fails, in which case the table keeps serving its old rows as stale.
   * @throws ConfigError unless the table is in use and preloaded.
   */
  reload(table: string, options?: { readonly force?: boolean }): Promise<void>;
  /**
   * Applies one or more changes to a `push` table, atomically. Resolves once lookups see the changes and, with
   * `state`, they are on disk. A change is an object, or the JSON text of one.
   * @throws SidejoinError if a change is invalid, or there is not enough memory or disk space.
   * @throws ConfigError unless the table is in use and accepts pushes.
   */
  push(table: string, changes: object | string | readonly (object | string)[]): Promise<void>;
  stats(): Stats;
  /** Waits for calls of `enrich` and `enrichAll`, ends runs and streams with an error, and disconnects. */
  close(): Promise<void>;
}

/**
 * Results are new objects, and the input events are never modified. The rows in results are frozen, since events
 * share them. An outage is always thrown, as a `SourceError`.
 */
export interface Pipeline<Steps = unknown, Tables = unknown, Join = unknown> {
  /**
   * Returns the enriched event, or null if it was filtered. Concurrent calls share their requests to sources.
   * @throws RejectError if the event is rejected; ConfigError if the pipeline explodes events.
   */
  enrich<Event extends object>(
    event: Event,
    options?: CallOptions,
  ): Promise<Enriched<Event, Steps, Tables> | Filtered<Steps>>;
  /**
   * Returns, in input order, each event's result, its reject, or null if it was filtered. An exploded event contributes
   * all of its results at its position.
   */
  enrichAll<Event extends object>(
    events: Iterable<Event>,
    options?: CallOptions,
  ): Promise<(Enriched<Event, Steps, Tables> | Filtered<Steps> | Reject)[]>;
  /** Yields the results for a sequence of any length, with backpressure: events are read only as results are taken. */
  run<Event extends object>(
    events: Iterable<Event> | AsyncIterable<Event>,
    options?: RunOptions,
  ): AsyncGenerator<Enriched<Event, Steps, Tables>, void>;
  /** Yields the results of a join. This is the only method that a join pipeline supports. */
  run(options?: JoinOptions): AsyncGenerator<Enriched<Joined<Join>, Steps, Tables>, void>;
  /**
   * Returns a stream that works like `run`. If objects are written to it, it emits objects. If bytes or strings of JSON
   * are written, it emits NDJSON, on the fast path.
   */
  stream(options?: RunOptions): Duplex;
}
