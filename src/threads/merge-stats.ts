import type { Stats } from "../engine/engine.js";
import type { TableStats } from "../model/table.js";

/** Merges the counters of two threads. The second has none for the tables that it borrows. */
export function mergeStats(first: Stats, second: Stats): Stats {
  const tables = Object.entries(first.tables).map(([name, table]) => [name, mergeTables(table, second.tables[name])]);
  return { pipelines: sumCounters(first.pipelines, second.pipelines), tables: Object.fromEntries(tables) };
}

/** Merges one table's counters. An open breaker, a failed feed or an error in either thread shows in the result. */
function mergeTables(first: TableStats, second: TableStats | undefined): TableStats {
  if (second === undefined) return first;
  const { lastError, lastErrorAt } = (second.lastErrorAt ?? "") > (first.lastErrorAt ?? "") ? second : first;
  return {
    ...sumCounters(first, second),
    ...(second.breaker === "open" && { breaker: "open" }),
    ...(second.feed === "down" && { feed: "down" }),
    ...(lastError !== undefined && { lastError, lastErrorAt }),
  };
}

/** Adds up the numbers that both have, at any depth. All other values come from `first`. */
export function sumCounters<Value>(first: Value, second: Value | undefined): Value {
  if (typeof first === "number") return (first + ((second as number | undefined) ?? 0)) as Value;
  if (typeof first !== "object" || first === null || second === undefined) return first;
  if (Array.isArray(first))
    return (first.length === 0 ? second : first.map((item, i) => sumCounters(item, (second as unknown[])[i]))) as Value;
  const names = Object.keys(first) as (keyof Value)[];
  return Object.fromEntries(names.map((name) => [name, sumCounters(first[name], second![name])])) as Value;
}
