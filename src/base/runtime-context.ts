import type { Clock } from "./clock.js";
import type { Limits, MemoryBudget } from "./memory-budget.js";

/** What the parts of one running app share. */
export interface RuntimeContext {
  readonly clock: Clock;
  /** From 0 up to 1. */
  readonly random: () => number;
  readonly limits: Limits;
  readonly memory: MemoryBudget;
  /** Tells the user of something that is probably a mistake, but stops nothing. */
  readonly warn: (message: string) => void;
  /** Told how long each of a table's requests took, with its retries. */
  readonly onRequest?: (table: string, durationMs: number) => void;
}
