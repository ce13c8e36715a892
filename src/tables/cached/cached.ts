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
import type { RowMatch } from "./matching.js";
import { matchRows } from "./matching.js";

export interface CachedSpec extends TableSpec {
  readonly cache: TableCacheOptions;
  readonly staleIfError: number | undefined;
  /** A key as the removal listener sees it. */
  readonly keyToValue: (key: Key) => Json | undefined;
  readonly invalidations: InvalidationSource | undefined;
}

/** What a cache holds for a key, and how that answers: a row, or a history of versions. */
export interface EntryStrategy<Value> {
  get(cache: LoadingCache<Key, Value>, probe: Probe, options: ReadOptions): Answers;
  /** Called as a load starts. */
  prepare(keys: readonly Key[]): PendingLoad<Value>;
  sizeOf(value: Value): number;
  /** As the removal listener sees it. */
  jsonOf(value: Value): Json;
  /** Told of each value that the cache does not hold, or no longer. */
  release?(value: Value): void;
}

/** A load that has been prepared. */
export interface PendingLoad<Value> {
  readonly times?: number[][];
  /** Makes each key's value from its rows, which it must copy out of the result. */
  createValues(matches: readonly RowMatch[], result: LookupResult): LoadOutcome<Value>[];
}

/** What an entry takes on the heap beside its key's and its row's text. */
const ENTRY_BYTES = 200;

/** A table that asks its source for the keys that its cache lacks. */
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
    Kind: new (spec: CachedSpec, rules: RowRules, runtime: RuntimeContext) => EntryStrategy<Value>,
    private readonly source: LookupSource,
    runtime: RuntimeContext,
  ) {
    this.name = spec.name;
    this.description = source.description;
    this.keyShape = spec.keyShape;
    this.#rules = new RowRules(spec, runtime);
    this.#requests = new RequestExecutor(spec.name, source, spec.requests, runtime);
    const entries = new Kind(spec, this.#rules, runtime);
    const { removalListener: listener, maximumBytes } = spec.cache;
    this.#entries = entries;
    this.#cache = new LoadingCache<Key, Value>({
      // The cache lives on the heap, whose limit is not the machine's, and a full heap ends the process.
      policy: resolveCachePolicy({
        ...spec.cache,
        staleIfError: spec.staleIfError,
        maximumBytes: Math.min(maximumBytes, getHeapStatistics().heap_size_limit / 4),
      }),
      loader: {
        batchSize: Math.min(spec.requests.batchSize, source.maxKeys ?? Infinity),
        schedule: (run) => this.#requests.schedule(run),
        load: (keys) => this.#load(keys),
      },
      clock: runtime.clock,
      memory: runtime.memory,
      weigh: (key, value) =>
        ENTRY_BYTES + (typeof key === "number" ? 0 : key.length) + (value !== undefined ? entries.sizeOf(value) : 0),
      release: entries.release?.bind(entries),
      removalListener:
        listener &&
        (({ key, value, cause }) => listener({ key: spec.keyToValue(key)!, value: entries.jsonOf(value), cause })),
      warn: (message) => this.#rules.warn(message),
    });
    this.#invalidator =
      spec.invalidations &&
      new Invalidator(
        spec.name,
        spec.invalidations,
        this.#cache,
        (keys) => this.invalidate(keys),
        this.#rules,
        runtime,
      );
  }

  async open(): Promise<void> {
    await Promise.all([
      this.#invalidator?.start(),
      this.#requests.setUp(async (signal) => this.source.connect?.(signal)),
    ]);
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
