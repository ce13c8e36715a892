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

/** `limits.memory`, which all tables and caches share, in all threads. */
export class MemoryBudget {
  #usedBytes = 0;
  /** By thread, what each last told. */
  readonly #accounts: Float64Array;

  static accountsFor(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer(threads * 8);
  }

  constructor(
    readonly limitBytes: number,
    accounts = MemoryBudget.accountsFor(1),
    private readonly thread = 0,
  ) {
    this.#accounts = new Float64Array(accounts);
  }

  get freeBytes(): number {
    const accounts = this.#accounts;
    let freeBytes = this.limitBytes - this.#usedBytes;
    for (let other = 0; other < accounts.length; other++) if (other !== this.thread) freeBytes -= accounts[other]!;
    return freeBytes;
  }

  /** @throws SidejoinError if the bytes do not fit. */
  take(bytes: number): void {
    this.check(bytes);
    this.charge(bytes);
  }

  /** @throws SidejoinError if the bytes would not fit. */
  check(bytes: number): void {
    if (bytes <= this.freeBytes) return;
    const fix = 'Raise it, keep fewer "columns", set storage: disk, or look rows up in a database.';
    throw new SidejoinError(`Tables need more than limits.memory (${formatSize(this.limitBytes)}). ${fix}`);
  }

  /** As `take`, for work that has been checked as a whole, and must not stop halfway. */
  charge(bytes: number): void {
    this.#usedBytes += bytes;
    if (Math.abs(this.#usedBytes - this.#accounts[this.thread]!) >= UNTOLD_BYTES)
      this.#accounts[this.thread] = this.#usedBytes;
  }

  give(bytes: number): void {
    this.charge(-bytes);
  }
}
