import type { TraceContext } from "./caller.js";
import type { Clock } from "./clock.js";
import type { Limits, MemoryBudget } from "./memory-budget.js";

/** The services and limits that all parts of one running app share. */
export interface RuntimeContext {
  readonly clock: Clock;
  /** Returns a number from 0 up to 1. */
  readonly random: () => number;
  readonly limits: Limits;
  readonly memory: MemoryBudget;
  /** Warns the user of something that stops nothing: a probable mistake, or the start or the end of an outage. */
  readonly warn: (message: string, edge?: OutageEdge) => void;
  /**
   * How closely the outages of lookup tables are followed. By default only the circuit breaker is reported. `log` reports
   * every outage. `probe` also repeats the failed request now and then, to notice a recovery without any traffic.
   */
  readonly outageWatch?: "log" | "probe" | undefined;
  /** Wraps each lookup request to a source, with its retries, to time and trace it. */
  readonly observeRequest?: <Result>(request: SourceRequest, send: () => Promise<Result>) => Promise<Result>;
}

/** Marks a warning as the start or the end of an outage. */
export type OutageEdge = "outage" | "recovery";

export interface SourceRequest {
  readonly table: string;
  /** The source's description. */
  readonly source: string;
  readonly keyCount: number;
  /** The spans of the callers that wait for the request. */
  readonly traces: readonly TraceContext[];
}
