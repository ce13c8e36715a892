// Matches the column names in a config to the columns of a file.
import { ConfigError, SidejoinError } from "../base/errors.js";
import { quote, suggest } from "../base/wording.js";

/** Returns a function from a name to its position, or -1. If none matches exactly, it ignores case and padding. */
export function createColumnFinder(columns: readonly string[]): (name: string) => number {
  const fold = (text: string): string => text.trim().normalize().toLowerCase();
  const indexByName = (names: readonly string[]) => new Map(names.map((name, i) => [name, i] as const).reverse());
  const [exact, folded] = [indexByName(columns), indexByName(columns.map(fold))];
  return (name) => exact.get(name) ?? folded.get(fold(name)) ?? -1;
}

/** Returns the names that match none of the columns. */
export function findAbsentColumns(columns: readonly string[], names: readonly string[]): string[] {
  const find = createColumnFinder(columns);
  return [...new Set(names)].filter((name) => find(name) < 0);
}

/** Returns a file's columns, using the config's spelling for each one that the config names. */
export function respell(columns: readonly string[], names: readonly string[]): string[] {
  const find = createColumnFinder(columns);
  const named = new Map(names.map((name) => [find(name), name]));
  return columns.map((column, i) => named.get(i) ?? column);
}

export function checkUniqueColumns(columns: readonly string[]): void {
  const seen = new Set<string>();
  for (const name of columns) {
    if (seen.has(name)) throw new SidejoinError(`The header has ${quote(name)} twice. Rename one of them.`);
    seen.add(name);
  }
}

export function createMissingColumnsError(
  names: readonly string[],
  columns: readonly string[],
  hint = "",
): ConfigError {
  const missing = findAbsentColumns(columns, names);
  const known = columns.filter(Boolean);
  const advise = (name: string): string => {
    const isCall = /^[A-Za-z_]+\(.*\)$/.test(name);
    return `${suggest(name, known)}${isCall ? ` To compute a step's key, write by: { expr: ${JSON.stringify(name)} }.` : ""}`;
  };
  return new ConfigError(...missing.map((name) => `There is no column ${quote(name)}. ${advise(name)}${hint}`));
}
