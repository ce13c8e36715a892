import { getHeapStatistics } from "node:v8";
import type { Json } from "../../base/json.js";
import { giveBack } from "../../base/pool.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import type { LoadOutcome } from "../../cache/load.js";
import { LoadingCache } from "../../cache/loading-cache.js";
import { resolveCachePolicy } from "../../cache/policy.js";
import type { Answers } from "../../model/answers.js";
import type { InvalidatedKeys } from "../../model/feed.js";
import { type Key, type KeyShape, removePadding } from "../../model/key.js";
import type { Probe } from "../../model/probe.js";
import { releaseRows } from "../../model/row.js";
import type { InvalidationSource, LookupResult, LookupSource } from "../../model/source.js";
import { HAS_KEY } from "../../model/status.js";
import { NO_STATS, type ReadOptions, type Table, type TableStats } from "../../model/table.js";
import type { TableCacheOptions } from "../options.js";
import { RequestExecutor } from "../request-executor.js";
import { RowRules, type TableSpec } from "../row-rules.js";
import { Invalidator } from "./invalidator.js";
import { matchRows, type RowMatch } from "./matching.js";

export interface CachedSpec extends TableSpec {
  readonly cache: TableCacheOptions;
  readonly staleIfError: number | undefined;
  /** Converts a key to the form that the removal listener receives. */
  readonly keyToValue: (key: Key) => Json | undefined;
  readonly invalidations: InvalidationSource | undefined;
}

/** Decides what a cache holds for a key (a row, or a history of versions), and how lookups are answered from it. */
export interface EntryStrategy<Value> {
  get(cache: LoadingCache<Key, Value>, probe: Probe, options: ReadOptions): Answers;
  /** Called as a load starts. */
  prepare(keys: readonly Key[]): PendingLoad<Value>;
  sizeOf(value: Value): number;
  /** Converts a value to the form that the removal listener receives. */
  toJson(value: Value): Json;
  /** Called for each value that the cache evicts or does not accept. */
  release?(value: Value): void;
}

export interface PendingLoad<Value> {
  readonly times?: number[][];
  /** Creates each key's value from its rows, which must be copied out of the result. */
  createValues(matches: readonly RowMatch[], result: LookupResult): LoadOutcome<Value>[];
}

/** The heap bytes of an entry, apart from the text of its key and its row. */
const ENTRY_BYTES = 200;

/** A table that queries its source for the keys that its cache lacks. */
export class CachedTable<Value> implements Table {
  readonly name: string;
  readonly description: string;
  readonly keyShape: KeyShape;
  readonly #cache: LoadingCache<Key, Value>;
  readonly #entries: EntryStrategy<Value>;
  readonly #requests: RequestExecutor;
  readonly #rules: RowRules;
  readonly #invalidator: Invalidator | undefined;
  #keysRequested = 0;
  #foundKey: Key | undefined;

  constructor(
    private readonly spec: CachedSpec,
    Strategy: new (spec: CachedSpec, runtime: RuntimeContext, rules: RowRules) => EntryStrategy<Value>,
    private readonly source: LookupSource,
    runtime: RuntimeContext,
  ) {
    this.name = spec.name;
    this.description = source.description;
    this.keyShape = spec.keyShape;
    this.#rules = new RowRules(spec, runtime);
    this.#requests = new RequestExecutor(spec.name, source, spec.requests, runtime);
    const entries = new Strategy(spec, runtime, this.#rules);
    this.#entries = entries;
    const { name, invalidations, staleIfError } = spec;
    const listener = spec.cache.removalListener;
    // The cache lives on the V8 heap, whose limit is not the machine's, and a full heap ends the process.
    const maximumBytes = Math.min(spec.cache.maximumBytes, getHeapStatistics().heap_size_limit / 4);
    this.#cache = new LoadingCache<Key, Value>({
      policy: resolveCachePolicy({ ...spec.cache, staleIfError, maximumBytes }),
      loader: {
        batchSize: Math.min(spec.requests.batchSize, source.maxKeys ?? Infinity),
        schedule: (run) => this.#requests.schedule(run),
        load: (keys) => this.#load(keys),
      },
      clock: runtime.clock,
      memory: runtime.memory,
      estimateBytes: (key, value) =>
        ENTRY_BYTES + (typeof key === "number" ? 0 : key.length) + (value !== undefined ? entries.sizeOf(value) : 0),
      release: entries.release?.bind(entries),
      removalListener:
        listener &&
        (({ key, value, cause }) => listener({ key: spec.keyToValue(key)!, value: entries.toJson(value), cause })),
      warn: (message) => this.#rules.warn(message),
    });
    if (invalidations === undefined) return;
    const invalidate = (keys: InvalidatedKeys): void => this.invalidate(keys);
    this.#invalidator = new Invalidator(name, invalidations, this.#cache, invalidate, this.#rules, runtime);
  }

  async open(): Promise<void> {
    const feedStarted = this.#invalidator?.start();
    await Promise.all([feedStarted, this.#requests.sendUnmetered(async (signal) => this.source.connect?.(signal))]);
  }

  get(probe: Probe, options: ReadOptions): Answers {
    return this.#entries.get(this.#cache, probe.withoutPadding(this.source.paddedKeyColumns?.()), options);
  }

  async sampleKey(): Promise<Key | undefined> {
    return this.#foundKey;
  }

  invalidate(keys: InvalidatedKeys): void {
    const padded = this.source.paddedKeyColumns?.() ?? [];
    this.#cache.invalidateAll(keys?.map((key) => removePadding(key, padded)));
  }

  stats(): TableStats {
    const { size, bytes, hits, misses, removals } = this.#cache.stats();
    return {
      mode: "lookup",
      ...NO_STATS,
      rows: size,
      bytes,
      skippedRows: this.#rules.skippedRows,
      cacheHits: hits,
      cacheMisses: misses,
      cacheRemovals: removals,
      ...this.#invalidator?.stats(),
      ...this.#requests.stats(),
      keysRequested: this.#keysRequested,
    };
  }

  async close(): Promise<void> {
    this.#invalidator?.stop();
    this.#requests.close();
    await this.source.close();
  }

  async #load(keys: readonly Key[]): Promise<LoadOutcome<Value>[]> {
    const load = this.#entries.prepare(keys);
    const { result, matches } = await this.#requests.send(async (signal) => {
      this.#keysRequested += keys.length;
      const result = await this.source.get(keys, signal, load.times);
      if (result.rows.keys.statuses[0] === HAS_KEY) this.#foundKey ??= result.rows.keys.keyAt(0);
      return { result, matches: matchRows(keys, result, this.spec, this.#rules) };
    });
    const outcomes = load.createValues(matches, result);
    releaseRows(result.rows);
    giveBack(result.rows.bytes);
    return outcomes;
  }
}
