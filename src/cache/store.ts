// The entries that a cache holds, within its bounds. lru-cache keeps only their order of use. Expiry and removal causes
// are decided here, since lru-cache reads a cached clock, and reports an expired entry as evicted or replaced.
import { LRUCache } from "lru-cache";
import type { MemoryBudget } from "../base/memory-budget.js";
import type { CachePolicy } from "./policy.js";
import { EntrySlots } from "./slots.js";

/** Why a value left a cache: it was invalidated, overwritten, too old, or evicted to stay within a bound. */
export type RemovalCause = "explicit" | "replaced" | "expired" | "size";

export const NO_SLOT = -1;

export class CacheStore<K extends {}, V> {
  sizeBytes = 0;
  #slots = new EntrySlots<K, V>();
  /** Entries written up to `writtenUpToMs` count as expired from `sinceMs`, or from their write if that is later. */
  #outdated = { writtenUpToMs: -Infinity, sinceMs: 0 };
  readonly #byKey: LRUCache<K, number>;

  constructor(
    private readonly policy: CachePolicy,
    private readonly memory: MemoryBudget,
    private readonly onRemoved: (key: K, value: V, cause: RemovalCause) => void,
  ) {
    // `max` would allocate for every entry up front.
    this.#byKey = new LRUCache({ maxSize: policy.maximumSize || 1, sizeCalculation: () => 1 });
  }

  get size(): number {
    return this.#byKey.size;
  }

  /**
   * Returns each key's slot, or `NO_SLOT` if it is absent or expired, and counts as a use. Nearly all the time goes to
   * CPU cache misses. In short loops they overlap, which saves a twentieth of the `redis` benchmark.
   */
  getAll(keys: readonly K[], nowMs: number): number[] {
    const byKey = this.#byKey;
    const slots = new Array<number>(keys.length);
    let keysToRemove: K[] | undefined;
    for (let i = 0; i < keys.length; i++) slots[i] = byKey.get(keys[i]!) ?? NO_SLOT;
    for (let i = 0; i < keys.length; i++) {
      const slot = slots[i]!;
      if (slot === NO_SLOT) continue;
      if (!this.#hasExpired(slot, nowMs)) this.#slots.access(slot, nowMs);
      else {
        slots[i] = NO_SLOT;
        keysToRemove ??= [];
        if (this.#isPastStaleLimit(slot, nowMs)) keysToRemove.push(keys[i]!);
      }
    }
    for (const key of keysToRemove ?? []) this.remove(key, "expired", nowMs);
    return slots;
  }

  /** Returns the key's value, even if it has expired, for as long as `staleIfError` allows. */
  getStale(key: K, nowMs: number): V | undefined {
    const slot = this.#byKey.peek(key);
    return slot === undefined || this.#isPastStaleLimit(slot, nowMs) ? undefined : this.valueAt(slot);
  }

  valueAt(slot: number): V | undefined {
    return this.#slots.values[slot];
  }

  isDueForRefresh(slot: number, nowMs: number): boolean {
    return nowMs - this.#slots.writtenMs(slot) >= this.policy.refreshAfterWriteMs;
  }

  set(key: K, value: V | undefined, sizeBytes: number, nowMs: number, maxLifeMs: number): void {
    this.remove(key, "replaced", nowMs);
    const { maximumSize, expireMissingAfterMs, expireAfterWriteMs } = this.policy;
    const lifeMs = Math.min(maxLifeMs, value === undefined ? expireMissingAfterMs : expireAfterWriteMs);
    const slot = this.#slots.add(key, value, sizeBytes, nowMs, lifeMs);
    const maxBytes = Math.min(this.policy.maximumBytes, this.sizeBytes + this.memory.freeBytes);
    // An entry that cannot be kept must not evict others.
    if (maximumSize === 0 || sizeBytes > maxBytes || this.#isPastStaleLimit(slot, nowMs)) {
      this.#discard(slot, "size", nowMs);
      return;
    }
    while (this.size >= maximumSize || this.sizeBytes + sizeBytes > maxBytes) {
      this.#release(this.#byKey.pop()!, "size", nowMs);
    }
    this.#byKey.set(key, slot);
    this.sizeBytes += sizeBytes;
    this.memory.charge(sizeBytes);
  }

  /** Evicts the least recently used entries until `bytes` are freed, or none is left. */
  evict(bytes: number, nowMs: number): void {
    const goalBytes = this.sizeBytes - bytes;
    while (this.size > 0 && this.sizeBytes > goalBytes) this.#release(this.#byKey.pop()!, "size", nowMs);
  }

  remove(key: K, cause: RemovalCause, nowMs: number): void {
    const slot = this.#byKey.peek(key);
    if (slot === undefined) return;
    this.#byKey.delete(key);
    this.#release(slot, cause, nowMs);
  }

  outdate(change: { readonly writtenUpToMs: number; readonly sinceMs?: number }): void {
    this.#outdated = { ...this.#outdated, ...change };
  }

  removeAll(nowMs: number): void {
    for (const slot of this.#listOldestFirst()) this.#release(slot, "explicit", nowMs);
    this.#byKey.clear();
  }

  removeExpired(nowMs: number): void {
    const expired = this.#listOldestFirst().filter((slot) => this.#isPastStaleLimit(slot, nowMs));
    for (const slot of expired) this.remove(this.#slots.keys[slot]!, "expired", nowMs);
  }

  /** Drops every entry, and reports none. */
  clear(): void {
    this.memory.release(this.sizeBytes);
    this.sizeBytes = 0;
    this.#byKey.clear();
    this.#slots = new EntrySlots();
  }

  listKeys(): K[] {
    return [...this.#byKey.keys()];
  }

  listEntries(nowMs: number): [K, V][] {
    const { keys, values } = this.#slots;
    const live = this.#listOldestFirst().filter((slot) => values[slot] !== undefined && !this.#hasExpired(slot, nowMs));
    return live.reverse().map((slot) => [keys[slot]!, values[slot]!]);
  }

  #listOldestFirst(): number[] {
    return [...this.#byKey.rvalues()].filter((slot) => slot !== undefined);
  }

  #release(slot: number, cause: RemovalCause, nowMs: number): void {
    this.sizeBytes -= this.#slots.sizeBytes(slot);
    this.memory.release(this.#slots.sizeBytes(slot));
    this.#discard(slot, cause, nowMs);
  }

  /** Frees a slot. An expired entry is reported as `expired`, whatever removes it now. */
  #discard(slot: number, cause: RemovalCause, nowMs: number): void {
    const value = this.valueAt(slot);
    const trueCause = this.#hasExpired(slot, nowMs) ? "expired" : cause;
    if (value !== undefined) this.onRemoved(this.#slots.keys[slot]!, value, trueCause);
    this.#slots.delete(slot);
  }

  /** Returns whether `staleIfError` has run out. Cached misses get none, or an outage would read as a miss. */
  #isPastStaleLimit(slot: number, nowMs: number): boolean {
    return this.#hasExpired(slot, this.valueAt(slot) === undefined ? nowMs : nowMs - this.policy.staleIfErrorMs);
  }

  #hasExpired(slot: number, nowMs: number): boolean {
    const { policy } = this;
    const slots = this.#slots;
    const writtenMs = slots.writtenMs(slot);
    if (writtenMs <= this.#outdated.writtenUpToMs && nowMs >= Math.max(writtenMs, this.#outdated.sinceMs)) return true;
    return nowMs - writtenMs >= slots.lifeMs(slot) || nowMs - slots.accessedMs(slot) >= policy.expireAfterAccessMs;
  }
}
