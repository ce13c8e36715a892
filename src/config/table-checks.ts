// Finds table options that are each valid, but conflict with each other or with the table's source.

import type { ConfigIssue } from "../base/options.js";
import { isWithin } from "../base/path.js";
import { suggest } from "../base/wording.js";
import { BINARY_TYPES } from "../formats/rows/types.js";
import { checkSource, getCapabilities } from "../sources/registry.js";
import { checkMode } from "./mode-checks.js";
import type { TableSettings } from "./schema.js";
import { listBackingTables, resolveMode } from "./schema.js";

/** The tables by name. An invalid table is undefined, and its problems are reported elsewhere. */
export type Tables = ReadonlyMap<string, TableSettings | undefined>;

export function* checkTable(name: string, tables: Tables, hasState: boolean): Generator<ConfigIssue> {
  const table = tables.get(name);
  if (table === undefined) return;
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
  if (table.onMiss === undefined) return;
  if (listBackingTables(name, (other) => tables.get(other)).includes(name))
    yield ["onMiss", "leads back to this table. The last tier must have no onMiss, and no fallback to an earlier one."];
  yield* checkBacking("onMiss", table, table.onMiss.table, tables);
  yield* checkWriteBack(table, tables.get(table.onMiss.table));
}

export function* checkColumnKept(table: TableSettings, option: ConfigIssue[0], column: string): Generator<ConfigIssue> {
  const { key, columns, rangeEnd = [] } = table;
  if (columns !== undefined && ![key, rangeEnd, columns].flat().some((kept) => isWithin(column, kept))) {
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
  if (tables.get(name)?.fallback !== undefined)
    yield ["fallback", `names "${name}", which has a fallback too. Only one may.`];
  yield* checkBacking("fallback", table, name, tables);
}

/** Checks that a table can answer for another. */
function* checkBacking(at: string, table: TableSettings, name: string, tables: Tables): Generator<ConfigIssue> {
  yield* checkExists(at, name, tables);
  const backing = tables.get(name);
  if (backing === undefined) return;
  const [own, theirs] = [table.version, backing.version];
  // A version that is a commit time has no column, and so matches any version column of the other table.
  const isSameVersion = own?.field && theirs?.field ? own.field === theirs.field : !own === !theirs;
  for (const option of ["key", "match", "many", "version"] as const) {
    if (option === "version" ? !isSameVersion : String(table[option]) !== String(backing[option])) {
      yield [at, `names "${name}", which has another ${option}. Give both tables the same.`];
    }
  }
}

function* checkWriteBack(table: TableSettings, next: TableSettings | undefined): Generator<ConfigIssue> {
  const { writeBack, expireAfterWrite } = table.onMiss!;
  const refuse = (problem: string): ConfigIssue => [["onMiss", "writeBack"], problem];
  if (!writeBack) {
    if (expireAfterWrite !== undefined) yield [["onMiss", "expireAfterWrite"], "does nothing without writeBack: true."];
    return;
  }
  if (expireAfterWrite === undefined)
    yield refuse(
      "needs expireAfterWrite, such as 1h, which bounds how long a row that has changed since stays in Redis.",
    );
  if (!getCapabilities(table.source).supportsTtl || resolveMode(table) !== "lookup")
    yield refuse("needs a table that reads Redis in lookup mode.");
  if (next !== undefined && resolveMode(next) !== "lookup")
    yield refuse("writes only rows that were just read from a source, so the next table must be in lookup mode.");
  if (table.version !== undefined)
    yield refuse("cannot be combined with version, since a lookup gets only one version.");
  if (Object.values(table.types ?? {}).some(({ format, unit }) => format !== undefined || unit !== undefined))
    yield refuse("writes times in ISO 8601, so this table's types may have no format or unit.");
}
