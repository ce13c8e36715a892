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

/** `limits.memory`, which all tables and caches share. */
export class MemoryBudget {
  #usedBytes = 0;

  constructor(readonly limitBytes: number) {}

  get freeBytes(): number {
    return this.limitBytes - this.#usedBytes;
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
  }

  give(bytes: number): void {
    this.#usedBytes -= bytes;
  }
}
