// The cache as a library: a promise for each read, and the user's functions checked.
import { withoutCallerContext } from "../base/async-context.js";
import { systemClock } from "../base/clock.js";
import { ConfigError, emitProcessWarning, getMessage } from "../base/errors.js";
import { describeKind, stringify } from "../base/json.js";
import { MemoryBudget } from "../base/memory-budget.js";
import { type InFlightKey, LoadFailure, type LoadOutcome } from "./load.js";
import { type BatchLoader, type CacheStats, LoadingCache } from "./loading-cache.js";
import { type CacheOptions, readSettings } from "./options.js";
import { resolveCachePolicy } from "./policy.js";

/** A loading cache. Keys compare as in a `Map`. However many ask for a key, it has one load in flight. */
export interface Cache<K, V> {
  /** The cached value, or else the loaded one; `undefined` if the key has none. Rejects with what the loader threw. */
  get(key: K): Promise<V | undefined>;
  /** The keys that have a value, in the order given. Rejects if any load fails. */
  getAll(keys: Iterable<K>): Promise<Map<K, V>>;
  /** The cached value, without waiting for a load. */
  getIfPresent(key: K): V | undefined;
  /** Stores a value. A load of the key that is in flight will not overwrite it. */
  put(key: K, value: V): void;
  /** Drops a key. A load of it that is in flight neither fills the cache nor answers later reads. */
  invalidate(key: K): void;
  /** Drops the given keys, or else every key. */
  invalidateAll(keys?: Iterable<K>): void;
  /** Loads a key anew. The old value serves meanwhile, and stays if the load fails. */
  refresh(key: K): Promise<V | undefined>;
  /** Removes what has expired. The cache has no timer: otherwise such entries go when read or pushed out. */
  cleanUp(): void;
  stats(): CacheStats;
}

const DEFAULT_BATCH_SIZE = 500;

/** @throws ConfigError if an option is unknown or wrong. */
export function createCache<K extends {}, V>(options: CacheOptions<K, V> = {}): Cache<K, V> {
  const policy = resolveCachePolicy(readSettings(options));
  const cache = new LoadingCache<K, V>({
    policy,
    loader: loaderOf(options),
    clock: options.clock ?? systemClock,
    memory: new MemoryBudget(Number.MAX_SAFE_INTEGER),
    weigh: options.maximumBytes === undefined && !options.sizeOf ? () => 0 : weigher(options.sizeOf ?? sizeOf),
    removalListener: options.removalListener,
    warn: emitProcessWarning,
  });
  return {
    async get(key) {
      const hit = cache.getIfPresent(key);
      return hit === undefined ? valueOnceLoaded(cache.load(key)) : hit.value;
    },
    async getAll(given) {
      const keys = [...new Set(given)];
      const { outcomes, waits } = cache.getAll(keys);
      await Promise.all(waits);
      const pairs = keys.map((key, i) => [key, valueOrThrow(outcomes[i])] as const);
      return new Map(pairs.filter((pair): pair is [K, V] => pair[1] !== undefined));
    },
    getIfPresent: (key) => cache.getIfPresent(key)?.value,
    put(key, value) {
      if (value === undefined || value === null) throw new TypeError(`Cannot put ${value}. Use invalidate instead.`);
      cache.put(key, value);
    },
    invalidate: (key) => cache.invalidateAll([key]),
    invalidateAll: (keys) => cache.invalidateAll(keys),
    refresh: (key) => valueOnceLoaded(cache.load(key)),
    cleanUp: () => cache.cleanUp(),
    stats: () => cache.stats(),
  };
}

async function valueOnceLoaded<K, V>(flight: InFlightKey<K, V>): Promise<V | undefined> {
  await flight.load.settled;
  return valueOrThrow(flight.outcome);
}

function valueOrThrow<V>(outcome: LoadOutcome<V>): V | undefined {
  if (outcome instanceof LoadFailure) throw outcome.error;
  return outcome;
}

function loaderOf<K, V>({ load, loadAll, batchSize = DEFAULT_BATCH_SIZE }: CacheOptions<K, V>): BatchLoader<K, V> {
  return {
    batchSize: loadAll ? batchSize : 1,
    schedule: (run) => queueMicrotask(run),
    async load(keys) {
      if (loadAll === undefined) {
        if (load === undefined) throw new ConfigError("This cache cannot load. Give it load or loadAll.");
        return [(await load(keys[0]!)) ?? undefined];
      }
      const values = mapOf<K, V | undefined | null>(await withoutCallerContext(() => loadAll([...keys])));
      return keys.map((key) => values.get(key) ?? undefined);
    },
  };
}

/** A list of bare values would read as a miss for every key, so it is refused. */
function mapOf<K, V>(given: unknown): ReadonlyMap<K, V> {
  if (given instanceof Map) return given;
  const pairs = Symbol.iterator in Object(given) ? [...(given as Iterable<unknown>)] : undefined;
  if (pairs?.every((pair) => Array.isArray(pair) && pair.length === 2)) return new Map(pairs as [K, V][]);
  throw new TypeError(`loadAll must return a Map or [key, value] pairs, and returned ${describeKind(given)}.`);
}

/** A value that cannot be weighed is too heavy to keep. */
function weigher<K, V>(measure: (value: V, key: K) => number): (key: K, value: V | undefined) => number {
  return (key: K, value: V | undefined): number => {
    try {
      const bytes = value === undefined ? 0 : measure(value, key);
      if (!Number.isFinite(bytes) || bytes < 0) throw new TypeError(`it returned ${bytes}.`);
      return Math.ceil(bytes);
    } catch (error) {
      emitProcessWarning(`A value was not cached, because sizeOf failed: ${getMessage(error)}`);
      return Infinity;
    }
  };
}

function sizeOf(value: unknown): number {
  if (ArrayBuffer.isView(value)) return value.byteLength;
  return Buffer.byteLength(typeof value === "string" ? value : stringify(value));
}
