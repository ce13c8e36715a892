// How the columns that a config names are found among a file's own.
import { ConfigError, SidejoinError } from "../base/errors.js";
import { quote, suggest } from "../base/wording.js";

/** It gives what finds a name's position, or -1. Letter case and surrounding spaces count only if there is a choice. */
export function createColumnFinder(columns: readonly string[]): (name: string) => number {
  const fold = (text: string): string => text.trim().normalize().toLowerCase();
  const firstsOf = (names: readonly string[]) => new Map(names.map((name, i) => [name, i] as const).reverse());
  const [exact, folded] = [firstsOf(columns), firstsOf(columns.map(fold))];
  return (name) => exact.get(name) ?? folded.get(fold(name)) ?? -1;
}

/** Those of some names that are not among the columns. */
export function findAbsentColumns(columns: readonly string[], names: readonly string[]): string[] {
  const find = createColumnFinder(columns);
  return [...new Set(names)].filter((name) => find(name) < 0);
}

/** A file's columns, with those that are named in the config's spelling. */
export function respell(columns: readonly string[], names: readonly string[]): string[] {
  const find = createColumnFinder(columns);
  const named = new Map(names.map((name) => [find(name), name]));
  return columns.map((column, i) => named.get(i) ?? column);
}

export function refuseRepeats(columns: readonly string[]): void {
  const seen = new Set<string>();
  const repeated = columns.find((name) => seen.size === seen.add(name).size);
  if (repeated !== undefined) throw new SidejoinError(`The header has ${quote(repeated)} twice. Rename one of them.`);
}

export function describeMissingColumns(names: readonly string[], columns: readonly string[], hint = ""): ConfigError {
  const missing = findAbsentColumns(columns, names);
  const known = columns.filter(Boolean);
  return new ConfigError(...missing.map((name) => `There is no column ${quote(name)}. ${suggest(name, known)}${hint}`));
}
