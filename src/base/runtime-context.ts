import type { Clock } from "./clock.js";
import type { Limits, MemoryBudget } from "./memory-budget.js";

/** The services and limits that all parts of one running app share. */
export interface RuntimeContext {
  readonly clock: Clock;
  /** Returns a number from 0 up to 1. */
  readonly random: () => number;
  readonly limits: Limits;
  readonly memory: MemoryBudget;
  /** Warns the user of something that is probably a mistake, but stops nothing. */
  readonly warn: (message: string) => void;
  /** Called with the duration of each of a table's requests, including its retries. */
  readonly onRequest?: (table: string, durationMs: number) => void;
}
