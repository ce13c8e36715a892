// The cache behind `createCache` and every lookup table, and the only place that knows which keys are in flight.
// A hit is answered at once. Misses gather in loads, so there is a promise for each load and none for each key.
import { withoutCallerContext } from "../base/async-context.js";
import type { Clock } from "../base/clock.js";
import { getMessage } from "../base/errors.js";
import type { Evictable, MemoryBudget } from "../base/memory-budget.js";
import { InFlightKey, Load, LoadFailure, type LoadOutcome } from "./load.js";
import type { CachePolicy } from "./policy.js";
import { CacheStore, NO_SLOT, type RemovalCause } from "./store.js";

export interface BatchLoader<K, V> {
  /** The most keys in one load. */
  readonly batchSize: number;
  /** Calls `run` on a later tick. Until then, more keys may join the load. */
  schedule(run: () => Promise<void>): void;
  /** An outcome for each of some distinct keys, in their order. A throw fails them all. */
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
  /** It must not throw. */
  readonly weigh: (key: K, value: V | undefined) => number;
  /** Told of each value that is not held, or no longer. Those who wait for it have yet to read it. */
  readonly release?: ((value: V) => void) | undefined;
  readonly removalListener: ((removal: Removal<K, V>) => unknown) | undefined;
  readonly warn: (message: string) => void;
}

/** A cache's counters since it was made. */
export interface CacheStats {
  /** The entries held, remembered misses included, and expired ones until they are noticed. */
  readonly size: number;
  readonly bytes: number;
  /** Reads answered from the cache, by a value or by a remembered miss. */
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
  /** Each gives some more positions, once they are answered. None rejects. */
  readonly waits: readonly Promise<readonly number[]>[];
}

/** Whether what is cached for the key at a position will do. */
export type EntryFilter<V> = (value: V | undefined, position: number) => boolean;

export class LoadingCache<K extends {}, V> implements Evictable {
  readonly #store: CacheStore<K, V>;
  readonly #inFlight = new Map<K, InFlightKey<K, V>>();
  /** The load that new keys join: scheduled, not started and not full. */
  #open: Load<K, V> | undefined;
  /** Removals wait here until the cache is whole again, since a listener may use it. */
  #unannounced: Removal<K, V>[] = [];
  readonly #counts = { hits: 0, misses: 0, loads: 0, failedLoads: 0 };
  readonly #removals = { explicit: 0, replaced: 0, expired: 0, size: 0 };

  constructor(private readonly parts: CacheDeps<K, V>) {
    this.#store = new CacheStore(parts.policy, parts.memory, (key, value, cause) => {
      this.#removals[cause]++;
      parts.release?.(value);
      if (parts.removalListener) this.#unannounced.push({ key, value, cause });
    });
    parts.memory.addCache(this);
  }

  get sizeBytes(): number {
    return this.#store.sizeBytes;
  }

  evict(bytes: number): void {
    this.#store.evict(bytes, this.parts.clock.now());
    // Whoever needs the room is halfway through a change, which a listener must not see.
    queueMicrotask(() => this.#announce());
  }

  /** Answers the keys that are cached, and loads the others. Those too whose entry it does not `accept`. */
  getAll(keys: readonly K[], accepts?: EntryFilter<V>): CacheReadResult<V> {
    const nowMs = this.parts.clock.now();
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
    this.#announce();
    return { outcomes, hits, waits };
  }

  /** What is cached for a key, if anything: a value, or that it has none. */
  getIfPresent(key: K): { readonly value: V | undefined } | undefined {
    const nowMs = this.parts.clock.now();
    const slot = this.#store.getAll([key], nowMs)[0]!;
    const hit = this.#isHit(key, slot, nowMs) ? { value: this.#store.valueAt(slot) } : undefined;
    this.#announce();
    return hit;
  }

  /** For a key whose load has failed: its old value, if that may still serve. */
  getStale(key: K): V | undefined {
    return this.#store.getStale(key, this.parts.clock.now());
  }

  /** Loads the key whatever is cached, or joins its load in flight. */
  load(key: K): InFlightKey<K, V> {
    const inFlight = this.#inFlight.get(key);
    if (inFlight !== undefined) return inFlight;
    const load = this.#open ?? this.#schedule();
    const flight = new InFlightKey(key, load);
    this.#open = load.flights.push(flight) < this.parts.loader.batchSize ? load : undefined;
    this.#inFlight.set(key, flight);
    return flight;
  }

  isLoading(key: K): boolean {
    return this.#inFlight.has(key);
  }

  put(key: K, value: V): void {
    this.#detach(key);
    this.#store.set(key, value, this.parts.weigh(key, value), this.parts.clock.now());
    this.#announce();
  }

  /** Drops the given keys, or else every key. */
  invalidateAll(keys?: Iterable<K>): void {
    const nowMs = this.parts.clock.now();
    for (const key of keys ?? this.#inFlight.keys()) {
      this.#detach(key);
      if (keys !== undefined) this.#store.remove(key, "explicit", nowMs);
    }
    if (keys === undefined) this.#store.removeAll(nowMs);
    this.#announce();
  }

  /** From now on every entry counts as expired, and so does each that is loaded before `resume`. */
  suspend(): void {
    this.#store.outdate({ writtenUpToMs: Infinity, sinceMs: this.parts.clock.now() });
  }

  resume(): void {
    for (const key of this.#inFlight.keys()) this.#detach(key);
    this.#store.outdate({ writtenUpToMs: this.parts.clock.now() });
  }

  cleanUp(): void {
    this.#store.removeExpired(this.parts.clock.now());
    this.#announce();
  }

  stats(): CacheStats {
    const { hits, misses } = this.#counts;
    const { size, sizeBytes } = this.#store;
    const hitRate = misses === 0 ? 1 : hits / (hits + misses);
    return { size, bytes: sizeBytes, ...this.#counts, hitRate, removals: { ...this.#removals } };
  }

  /** It counts the read. A hit that is due is also refreshed. */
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
    this.parts.loader.schedule(() => this.#run(load));
    return load;
  }

  async #run(load: Load<K, V>): Promise<void> {
    if (this.#open === load) this.#open = undefined;
    const { loader, weigh } = this.parts;
    const outcomes = await loader.load(load.flights.map((flight) => flight.key)).catch((error: unknown) => {
      this.#counts.failedLoads++;
      return new Array<LoadOutcome<V>>(load.flights.length).fill(new LoadFailure(error));
    });
    this.#counts.loads++;
    const nowMs = this.parts.clock.now();
    for (let i = 0; i < load.flights.length; i++) {
      const flight = load.flights[i]!;
      const outcome = outcomes[i];
      flight.outcome = outcome;
      // Only a key's current load may fill the cache. One that was detached may have read the value before it changed.
      if (flight.isDetached) {
        if (outcome !== undefined && !(outcome instanceof LoadFailure)) this.parts.release?.(outcome);
        continue;
      }
      this.#inFlight.delete(flight.key);
      if (!(outcome instanceof LoadFailure)) this.#store.set(flight.key, outcome, weigh(flight.key, outcome), nowMs);
    }
    load.settle();
    this.#announce();
  }

  /** Those who wait for the key's load still get its outcome, but nobody else will. */
  #detach(key: K): void {
    const flight = this.#inFlight.get(key);
    if (flight === undefined) return;
    flight.isDetached = true;
    // Were the load left open, the key could join it a second time.
    if (flight.load === this.#open) this.#open = undefined;
    this.#inFlight.delete(key);
  }

  #announce(): void {
    if (this.#unannounced.length === 0) return;
    const warn = (error: unknown): void => this.parts.warn(`A removalListener threw: ${getMessage(error)}`);
    for (const removal of this.#unannounced.splice(0)) {
      try {
        const result = withoutCallerContext(() => this.parts.removalListener?.(removal));
        if (result instanceof Promise) result.catch(warn);
      } catch (error) {
        warn(error);
      }
    }
  }
}
