import type { Stats } from "../engine/engine.js";
import type { TableState, TableStats } from "../model/table.js";

const STATES_BY_SEVERITY: readonly TableState[] = ["down", "stale", "uncached", "loading", "ok"];

/** Merges the counters of two threads. The second has none for the tables that it borrows. */
export function mergeStats(first: Stats, second: Stats): Stats {
  const tables = Object.entries(first.tables).map(([name, table]) => [name, mergeTables(table, second.tables[name])]);
  const pipelines = Object.entries(first.pipelines).map(([name, one]) => [
    name,
    sumCounters(one, second.pipelines[name]),
  ]);
  return { pipelines: Object.fromEntries(pipelines), tables: Object.fromEntries(tables) };
}

/** Merges one table's counters. An open breaker, a failed feed or an error in either thread shows in the result. */
function mergeTables(first: TableStats, second: TableStats | undefined): TableStats {
  if (second === undefined) return first;
  const { lastError, lastErrorAt } = (second.lastErrorAt ?? "") > (first.lastErrorAt ?? "") ? second : first;
  return {
    ...sumCounters(first, second),
    state: STATES_BY_SEVERITY.find((state) => state === first.state || state === second.state)!,
    ...(second.breaker === "open" && { breaker: "open" }),
    ...(second.feed === "down" && { feed: "down" }),
    ...(lastError !== undefined && { lastError, lastErrorAt }),
  };
}

/** Adds up numbers at any depth. All other values come from `first`, if it has them. */
export function sumCounters<Value>(first: Value, second: Value | undefined): Value {
  if (first === undefined) return second as Value;
  if (typeof first === "number") return (first + ((second as number | undefined) ?? 0)) as Value;
  if (typeof first !== "object" || first === null || second === undefined) return first;
  if (Array.isArray(first))
    return (first.length === 0 ? second : first.map((item, i) => sumCounters(item, (second as unknown[])[i]))) as Value;
  const names = Object.keys({ ...first, ...second }) as (keyof Value)[];
  return Object.fromEntries(names.map((name) => [name, sumCounters(first[name], second![name])])) as Value;
}
