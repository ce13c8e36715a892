// Finds table options that are each valid, but conflict with each other or with the table's source.

import type { ConfigIssue } from "../base/options.js";
import { isWithin } from "../base/path.js";
import { suggest } from "../base/wording.js";
import { BINARY_TYPES } from "../formats/rows/types.js";
import { checkSource, getCapabilities } from "../sources/registry.js";
import { checkMode } from "./mode-checks.js";
import type { TableSettings } from "./schema.js";

/** The tables by name. An invalid table is undefined, and its problems are reported elsewhere. */
export type Tables = ReadonlyMap<string, TableSettings | undefined>;

export function* checkTable(table: TableSettings, tables: Tables, hasState: boolean): Generator<ConfigIssue> {
  yield* checkMode(table, hasState);
  for (const option of ["key", "columns"] as const) {
    const repeated = table[option]?.find((column, i, all) => all.indexOf(column) !== i);
    if (repeated !== undefined) yield [option, `has "${repeated}" twice. Remove one.`];
  }
  if (table.orderBy && !table.many) yield ["orderBy", "sorts the rows of one key, and so needs many: true."];
  for (const [column, { type }] of Object.entries(table.types ?? {})) {
    yield* checkColumnKept(table, ["types", column], column);
    if (BINARY_TYPES.some((binary) => binary === type) && !getCapabilities(table.source).readsBinaryNumbers) {
      const replacement = type === "double" ? "number" : "integer";
      yield [["types", column], `cannot be ${type}, a binary form of HBase. Use ${replacement}.`];
    }
  }
  for (const { column } of table.orderBy ?? []) yield* checkColumnKept(table, "orderBy", column);
  for (const [option, text] of checkSource(table.source, table.key)) yield [["source"].concat(option as string), text];
  if (table.fallback !== undefined) yield* checkFallback(table, table.fallback, tables);
}

export function* checkColumnKept(table: TableSettings, option: ConfigIssue[0], column: string): Generator<ConfigIssue> {
  const { key, columns } = table;
  if (columns !== undefined && ![...key, ...columns].some((kept) => isWithin(column, kept))) {
    yield [option, `names "${column}", which is not among the table's columns. ${suggest(column, columns)}`];
  }
}

export function* checkExists(option: ConfigIssue[0], name: string, tables: Tables): Generator<ConfigIssue> {
  if (!tables.has(name)) yield [option, `names "${name}", which is not a table. ${suggest(name, [...tables.keys()])}`];
}

/** Returns why rows cannot be written to a table, as the end of a sentence that names it. */
export function findWriteProblem({ source, many, version }: TableSettings): string | undefined {
  const { isWritable, writesMany } = getCapabilities(source);
  if (!isWritable) return "cannot be written to. Use a store such as Redis, or a SQL source with a table.";
  if ((many || version) && !writesMany) return "has several rows per key, which its source cannot write one at a time.";
  return undefined;
}

function* checkFallback(table: TableSettings, name: string, tables: Tables): Generator<ConfigIssue> {
  yield* checkExists("fallback", name, tables);
  const fallback = tables.get(name);
  if (fallback === undefined) return;
  if (fallback.fallback !== undefined) yield ["fallback", `names "${name}", which has a fallback too. Only one may.`];
  const [own, theirs] = [table.version, fallback.version];
  // A version that is a commit time has no column, and so matches any version column of the other table.
  const isSameVersion = own?.field && theirs?.field ? own.field === theirs.field : !own === !theirs;
  for (const option of ["key", "match", "many", "version"] as const) {
    if (option === "version" ? !isSameVersion : String(table[option]) !== String(fallback[option])) {
      yield ["fallback", `names "${name}", which has another ${option}. Give both tables the same.`];
    }
  }
}
