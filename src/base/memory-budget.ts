import { SidejoinError } from "./errors.js";
import { formatSize } from "./units.js";

/** The `limits` of a config. */
export interface Limits {
  readonly maxEventBytes: number;
  readonly maxDepth: number;
  readonly maxKeyBytes: number;
  readonly maxRowsPerKey: number;
}

/** How much of an event that is `too-large` its reject quotes. */
export const EXCERPT_BYTES = 1024;

/** A thread tells the others what it uses only once that has changed by this much, so they seldom wait for each other. */
const UNTOLD_BYTES = 2 ** 16;

/** A cache, as the budget sees it. */
export interface Evictable {
  readonly sizeBytes: number;
  /** Drops its least recently used entries until it has freed this much, or is empty. */
  evict(bytes: number): void;
}

/** Each thread's account has what it uses in all, and how much of that is in caches. */
const Account = { used: 0, cached: 1, length: 2 } as const;

/** `limits.memory`, which all tables, joins and caches share, in all threads. Caches give way to the others. */
export class MemoryBudget {
  #usedBytes = 0;
  readonly #caches: Evictable[] = [];
  /** By thread, what each last told. */
  readonly #accounts: Float64Array;

  static accountsFor(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer(threads * Account.length * Float64Array.BYTES_PER_ELEMENT);
  }

  constructor(
    readonly limitBytes: number,
    accounts = MemoryBudget.accountsFor(1),
    private readonly thread = 0,
  ) {
    this.#accounts = new Float64Array(accounts);
  }

  /** What nothing uses. It is negative while the caches of other threads have yet to give way. */
  get freeBytes(): number {
    return this.limitBytes - this.#usedBytes - this.#sumOthers(Account.used);
  }

  /** What would be free if every cache were empty. */
  get availableBytes(): number {
    return this.freeBytes + this.#sumCaches() + this.#sumOthers(Account.cached);
  }

  /** The cache charges for its entries itself, and never more than is free. */
  addCache(cache: Evictable): void {
    this.#caches.push(cache);
  }

  /** Whether the bytes fit. If they do only without some cached entries, those are dropped. */
  makeRoom(bytes: number): boolean {
    if (bytes <= this.freeBytes) return true;
    if (bytes > this.availableBytes) return false;
    this.shrinkCaches(bytes);
    return true;
  }

  /** Shrinks this thread's caches, the largest first, until so much is free. Other threads see to their own. */
  shrinkCaches(wantedBytes = 0): void {
    for (const cache of this.#caches.toSorted((a, b) => b.sizeBytes - a.sizeBytes))
      if (this.freeBytes < wantedBytes) cache.evict(wantedBytes - this.freeBytes);
  }

  /** @throws SidejoinError if the bytes do not fit. */
  take(bytes: number): void {
    this.check(bytes);
    this.charge(bytes);
  }

  /** As `makeRoom`. @throws SidejoinError if the bytes would not fit. */
  check(bytes: number): void {
    if (this.makeRoom(bytes)) return;
    const fix = 'Raise it, keep fewer "columns", set storage: disk, or look rows up in a database.';
    throw new SidejoinError(`Tables need more than limits.memory (${formatSize(this.limitBytes)}). ${fix}`);
  }

  /** As `take`, for work that has been checked as a whole, and must not stop halfway. */
  charge(bytes: number): void {
    this.#usedBytes += bytes;
    const account = this.thread * Account.length;
    if (Math.abs(this.#usedBytes - this.#accounts[account + Account.used]!) < UNTOLD_BYTES) return;
    this.#accounts[account + Account.used] = this.#usedBytes;
    this.#accounts[account + Account.cached] = this.#sumCaches();
  }

  give(bytes: number): void {
    this.charge(-bytes);
  }

  #sumCaches(): number {
    return this.#caches.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  }

  #sumOthers(entry: number): number {
    const accounts = this.#accounts;
    let sum = 0;
    for (let account = 0; account < accounts.length; account += Account.length)
      if (account !== this.thread * Account.length) sum += accounts[account + entry]!;
    return sum;
  }
}
