// The library's public shape.
import type { Duplex } from "node:stream";
import type { Reject } from "../base/errors.js";
import type { Stats } from "../engine/engine.js";
import type { Enriched, Filtered, Joined } from "./inference.js";

export interface OpenOptions {
  /** Told of what is probably a mistake but stops nothing. By default it becomes a process warning. */
  readonly onWarning?: (message: string) => void;
}

export interface CallOptions {
  /** Ends the call with the signal's reason. Lookups that others share go on. */
  readonly signal?: AbortSignal | undefined;
}

export interface RunOptions extends CallOptions {
  /** Takes each reject, and is awaited. By default rejects go to the pipeline's `rejects`, or to standard error. */
  readonly onReject?: (reject: Reject) => unknown;
}

/** A side that is given here is read in place of its `input`. Each event is an object, or the JSON of one. */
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

/** A config's tables and pipelines, loaded and connected. */
export interface App<Config = unknown> {
  /** The name may be left out if there is only one. @throws ConfigError if there is no such pipeline. */
  pipeline<Name extends PipelineName<Config>>(
    name?: Name,
  ): unknown extends Config
    ? Pipeline
    : Pipeline<
        StepsOf<Option<Pipelines<Config>, Name>>,
        Option<Config, "tables">,
        Option<Option<Pipelines<Config>, Name>, "join">
      >;
  /**
   * Reads a preloaded table's source anew, and resolves once the new rows serve. `force` accepts any loss of rows.
   * @throws SourceError, and the old rows serve on as stale; ConfigError unless the table is in use and preloaded.
   */
  reload(table: string, options?: { readonly force?: boolean }): Promise<void>;
  /**
   * Applies one change or several to a `push` table: all, or none. Once it resolves they answer lookups and, with
   * `state`, are on disk. A change is an object, or the JSON of one.
   * @throws SidejoinError for a bad change, or for want of room; ConfigError unless the table is in use and takes pushes.
   */
  push(table: string, changes: object | string | readonly (object | string)[]): Promise<void>;
  stats(): Stats;
  /** Waits for calls of `enrich` and `enrichAll`, ends runs and streams with an error, and disconnects. */
  close(): Promise<void>;
}

/**
 * Results are new objects, and the events given are never changed. The rows in results are frozen, since events
 * share them. An outage is always thrown, as a `SourceError`.
 */
export interface Pipeline<Steps = unknown, Tables = unknown, Join = unknown> {
  /**
   * The enriched event, or null if it was filtered. Calls that overlap share requests.
   * @throws RejectError if the event is rejected; ConfigError if the pipeline explodes events.
   */
  enrich<Event extends object>(
    event: Event,
    options?: CallOptions,
  ): Promise<Enriched<Event, Steps, Tables> | Filtered<Steps>>;
  /** In each event's place: its result, null if it was filtered, or its reject. An exploded event has all its results there. */
  enrichAll<Event extends object>(
    events: Iterable<Event>,
    options?: CallOptions,
  ): Promise<(Enriched<Event, Steps, Tables> | Filtered<Steps> | Reject)[]>;
  /** The results of a sequence of any length. Events are taken only as fast as results are. */
  run<Event extends object>(
    events: Iterable<Event> | AsyncIterable<Event>,
    options?: RunOptions,
  ): AsyncGenerator<Enriched<Event, Steps, Tables>, void>;
  /** The results of a join. It is the only way to use one. */
  run(options?: JoinOptions): AsyncGenerator<Enriched<Joined<Join>, Steps, Tables>, void>;
  /** As `run`, as a stream. Given objects it gives objects. Given bytes or strings of JSON it gives NDJSON, on the fast path. */
  stream(options?: RunOptions): Duplex;
}
