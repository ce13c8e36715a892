// The cache behind `createCache` and every lookup table, and the only place that knows which keys are in flight.
// Hits are answered synchronously. Misses are batched into loads, with one promise per load and none per key.
import { withoutCallerContext } from "../base/async-context.js";
import type { Clock } from "../base/clock.js";
import { getMessage } from "../base/errors.js";
import type { Evictable, MemoryBudget } from "../base/memory-budget.js";
import { InFlightKey, Load, LoadFailure, type LoadOutcome } from "./load.js";
import type { CachePolicy } from "./policy.js";
import { CacheStore, NO_SLOT, type RemovalCause } from "./store.js";

export interface BatchLoader<K, V> {
  /** The maximum number of keys in one load. */
  readonly batchSize: number;
  /** Calls `run` on a later tick. Until then, more keys may join the load. */
  schedule(run: () => Promise<void>): void;
  /** Returns an outcome for each key, in order. The keys are distinct. A rejection fails them all. */
  load(keys: readonly K[]): Promise<readonly LoadOutcome<V>[]>;
}

/** A value that has left a cache. */
export interface Removal<K, V> {
  readonly key: K;
  readonly value: V;
  readonly cause: RemovalCause;
}

export interface CacheDeps<K, V> {
  readonly policy: CachePolicy;
  readonly loader: BatchLoader<K, V>;
  readonly clock: Pick<Clock, "now">;
  readonly memory: MemoryBudget;
  /** Returns the size of an entry. It must not throw. */
  readonly estimateBytes: (key: K, value: V | undefined) => number;
  /** Called for each value that is removed or not stored. Callers that await its load may not have read it yet. */
  readonly release?: ((value: V) => void) | undefined;
  readonly removalListener: ((removal: Removal<K, V>) => unknown) | undefined;
  readonly warn: (message: string) => void;
}

/** A cache's counters since it was made. */
export interface CacheStats {
  /** The number of entries, including cached misses, and expired entries that are not yet removed. */
  readonly size: number;
  readonly bytes: number;
  /** Reads answered from the cache, by a value or by a cached miss. */
  readonly hits: number;
  /** Reads that had to wait for a load, their own or another's. */
  readonly misses: number;
  /** `hits` as a share of all reads; 1 before the first. */
  readonly hitRate: number;
  /** Calls of the loader that have ended, refreshes included, and how many of them threw. */
  readonly loads: number;
  readonly failedLoads: number;
  /** The values removed, by cause. */
  readonly removals: Readonly<Record<RemovalCause, number>>;
}

/** The outcomes of some keys, by their positions. */
export interface CacheReadResult<V> {
  readonly outcomes: readonly LoadOutcome<V>[];
  /** The positions that the cache has answered. */
  readonly hits: readonly number[];
  /** One promise per load, which resolves to the positions that the load has answered. None rejects. */
  readonly waits: readonly Promise<readonly number[]>[];
}

/** Returns whether the cached entry for the key at a position is acceptable. */
export type EntryFilter<V> = (value: V | undefined, position: number) => boolean;

export class LoadingCache<K extends {}, V> implements Evictable {
  readonly #store: CacheStore<K, V>;
  readonly #inFlight = new Map<K, InFlightKey<K, V>>();
  /** The load that new keys join: scheduled, not started and not full. */
  #openLoad: Load<K, V> | undefined;
  /** Removals are queued until the cache is consistent again, since a listener may use the cache. */
  #pendingRemovals: Removal<K, V>[] = [];
  readonly #counts = { hits: 0, misses: 0, loads: 0, failedLoads: 0 };
  readonly #removals = { explicit: 0, replaced: 0, expired: 0, size: 0 };

  constructor(private readonly deps: CacheDeps<K, V>) {
    this.#store = new CacheStore(deps.policy, deps.memory, (key, value, cause) => {
      this.#removals[cause]++;
      deps.release?.(value);
      if (deps.removalListener) this.#pendingRemovals.push({ key, value, cause });
    });
    deps.memory.addCache(this);
  }

  get sizeBytes(): number {
    return this.#store.sizeBytes;
  }

  evict(bytes: number): void {
    this.#store.evict(bytes, this.deps.clock.now());
    // The caller that needs the memory is halfway through a change, which a listener must not see.
    queueMicrotask(() => this.#notifyListener());
  }

  /** Answers the keys that are cached, and loads the others, including those whose entry `accepts` rejects. */
  getAll(keys: readonly K[], accepts?: EntryFilter<V>): CacheReadResult<V> {
    const nowMs = this.deps.clock.now();
    const outcomes = new Array<LoadOutcome<V>>(keys.length).fill(undefined);
    const hits = new Array<number>(keys.length);
    let hitCount = 0;
    const misses = new Map<Load<K, V>, { readonly positions: number[]; readonly flights: InFlightKey<K, V>[] }>();
    const slots = this.#store.getAll(keys, nowMs);
    for (let i = 0; i < keys.length; i++) {
      if (this.#isHit(keys[i]!, slots[i]!, nowMs, accepts, i)) {
        outcomes[i] = this.#store.valueAt(slots[i]!);
        hits[hitCount++] = i;
        continue;
      }
      const flight = this.load(keys[i]!);
      const wait = misses.get(flight.load) ?? { positions: [], flights: [] };
      if (wait.positions.push(i) === 1) misses.set(flight.load, wait);
      wait.flights.push(flight);
    }
    hits.length = hitCount;
    const waits = Array.from(misses, async ([load, { positions, flights }]) => {
      await load.settled;
      for (let i = 0; i < positions.length; i++) outcomes[positions[i]!] = flights[i]!.outcome;
      return positions;
    });
    this.#notifyListener();
    return { outcomes, hits, waits };
  }

  /** Returns the key's cached entry, if any. The entry of a cached miss has an undefined value. */
  getIfPresent(key: K): { readonly value: V | undefined } | undefined {
    const nowMs = this.deps.clock.now();
    const slot = this.#store.getAll([key], nowMs)[0]!;
    const hit = this.#isHit(key, slot, nowMs) ? { value: this.#store.valueAt(slot) } : undefined;
    this.#notifyListener();
    return hit;
  }

  /** Returns the old value of a key whose load has failed, if `staleIfError` still allows it. */
  getStale(key: K): V | undefined {
    return this.#store.getStale(key, this.deps.clock.now());
  }

  /** Loads the key even if it is cached, or joins its load in flight. */
  load(key: K): InFlightKey<K, V> {
    const inFlight = this.#inFlight.get(key);
    if (inFlight !== undefined) return inFlight;
    const load = this.#openLoad ?? this.#schedule();
    const flight = new InFlightKey(key, load);
    this.#openLoad = load.flights.push(flight) < this.deps.loader.batchSize ? load : undefined;
    this.#inFlight.set(key, flight);
    return flight;
  }

  isLoading(key: K): boolean {
    return this.#inFlight.has(key);
  }

  put(key: K, value: V): void {
    this.#detach(key);
    this.#store.set(key, value, this.deps.estimateBytes(key, value), this.deps.clock.now());
    this.#notifyListener();
  }

  /** Drops the given keys, or else every key. */
  invalidateAll(keys?: Iterable<K>): void {
    const nowMs = this.deps.clock.now();
    for (const key of keys ?? this.#inFlight.keys()) {
      this.#detach(key);
      if (keys !== undefined) this.#store.remove(key, "explicit", nowMs);
    }
    if (keys === undefined) this.#store.removeAll(nowMs);
    this.#notifyListener();
  }

  /** Makes every entry count as expired, including each that is loaded before `resume`. */
  suspend(): void {
    this.#store.outdate({ writtenUpToMs: Infinity, sinceMs: this.deps.clock.now() });
  }

  resume(): void {
    for (const key of this.#inFlight.keys()) this.#detach(key);
    this.#store.outdate({ writtenUpToMs: this.deps.clock.now() });
  }

  cleanUp(): void {
    this.#store.removeExpired(this.deps.clock.now());
    this.#notifyListener();
  }

  stats(): CacheStats {
    const { hits, misses } = this.#counts;
    const { size, sizeBytes } = this.#store;
    const hitRate = misses === 0 ? 1 : hits / (hits + misses);
    return { size, bytes: sizeBytes, ...this.#counts, hitRate, removals: { ...this.#removals } };
  }

  /** Counts the read as a hit or a miss, and starts a refresh if a hit is due for one. */
  #isHit(key: K, slot: number, nowMs: number, accepts?: EntryFilter<V>, position = 0): boolean {
    if (slot === NO_SLOT || (accepts !== undefined && !accepts(this.#store.valueAt(slot), position))) {
      this.#counts.misses++;
      return false;
    }
    this.#counts.hits++;
    if (this.#store.isDueForRefresh(slot, nowMs)) this.load(key);
    return true;
  }

  #schedule(): Load<K, V> {
    const load = new Load<K, V>();
    this.deps.loader.schedule(() => this.#run(load));
    return load;
  }

  async #run(load: Load<K, V>): Promise<void> {
    if (this.#openLoad === load) this.#openLoad = undefined;
    const { loader, estimateBytes } = this.deps;
    const outcomes = await loader.load(load.flights.map((flight) => flight.key)).catch((error: unknown) => {
      this.#counts.failedLoads++;
      return new Array<LoadOutcome<V>>(load.flights.length).fill(new LoadFailure(error));
    });
    this.#counts.loads++;
    const nowMs = this.deps.clock.now();
    for (let i = 0; i < load.flights.length; i++) {
      const flight = load.flights[i]!;
      const outcome = outcomes[i];
      flight.outcome = outcome;
      // Only a key's current load may fill the cache. One that was detached may have read the value before it changed.
      if (flight.isDetached) {
        if (outcome !== undefined && !(outcome instanceof LoadFailure)) this.deps.release?.(outcome);
        continue;
      }
      this.#inFlight.delete(flight.key);
      if (!(outcome instanceof LoadFailure))
        this.#store.set(flight.key, outcome, estimateBytes(flight.key, outcome), nowMs);
    }
    load.settle();
    this.#notifyListener();
  }

  /** Detaches a key from its load. Callers that already await the load get its outcome, but later ones do not. */
  #detach(key: K): void {
    const flight = this.#inFlight.get(key);
    if (flight === undefined) return;
    flight.isDetached = true;
    // Close the load, or the key could join it a second time.
    if (flight.load === this.#openLoad) this.#openLoad = undefined;
    this.#inFlight.delete(key);
  }

  #notifyListener(): void {
    if (this.#pendingRemovals.length === 0) return;
    const warn = (error: unknown): void => this.deps.warn(`A removalListener threw: ${getMessage(error)}`);
    for (const removal of this.#pendingRemovals.splice(0)) {
      try {
        const result = withoutCallerContext(() => this.deps.removalListener?.(removal));
        if (result instanceof Promise) result.catch(warn);
      } catch (error) {
        warn(error);
      }
    }
  }
}
