import type { Stats } from "../engine/engine.js";
import type { TableStats } from "../model/table.js";

/** The counters of two threads as one. The second lacks the tables that it borrows. */
export function mergeStats(first: Stats, second: Stats): Stats {
  const tables = Object.entries(first.tables).map(([name, table]) => [name, mergeTables(table, second.tables[name])]);
  return { pipelines: sumCounters(first.pipelines, second.pipelines), tables: Object.fromEntries(tables) };
}

/** What is wrong in either thread is wrong. */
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

/** Adds up the numbers that both have, at any depth. All else is the first's. */
export function sumCounters<Value>(first: Value, second: Value | undefined): Value {
  if (typeof first === "number") return (first + ((second as number | undefined) ?? 0)) as Value;
  if (typeof first !== "object" || first === null || second === undefined) return first;
  if (Array.isArray(first))
    return (first.length === 0 ? second : first.map((item, i) => sumCounters(item, (second as unknown[])[i]))) as Value;
  const members = Object.entries(first).map(([name, member]) => [
    name,
    sumCounters(member, second![name as keyof Value]),
  ]);
  return Object.fromEntries(members);
}
