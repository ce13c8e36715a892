// A table's options that are each sound, and do not fit together or with its source.
import { suggest } from "../core/wording.js";
import { BINARY_TYPES } from "../records/rows/types.js";
import { templateProblem } from "../sources/key-template.js";
import { abilitiesOf } from "../sources/kinds.js";
import type { FileOptions } from "../streams/file-options.js";
import { idleOptionsOf } from "../streams/storage/location.js";
import { checkMode } from "./mode-checks.js";
import type { Finding } from "./problems.js";
import type { TableSettings } from "./schema.js";

/** Undefined for a table that cannot be read, whose problems are told elsewhere. */
export type Tables = ReadonlyMap<string, TableSettings | undefined>;

export function* checkTable(table: TableSettings, tables: Tables, hasState: boolean): Generator<Finding> {
  yield* checkMode(table, hasState);
  for (const option of ["key", "columns"] as const) {
    const repeated = table[option]?.find((column, i, all) => all.indexOf(column) !== i);
    if (repeated !== undefined) yield [option, `has "${repeated}" twice. Remove one.`];
  }
  if (table.orderBy && !table.many) yield ["orderBy", "sorts the rows of one key, and so needs many: true."];
  for (const [column, { type }] of Object.entries(table.types ?? {})) {
    yield* checkKept(table, ["types", column], column);
    if (BINARY_TYPES.some((binary) => binary === type) && !("type" in table.source && table.source.type === "hbase")) {
      yield [
        ["types", column],
        `cannot be ${type}, a binary form of HBase. Use ${type === "double" ? "number" : "integer"}.`,
      ];
    }
  }
  for (const { column } of table.orderBy ?? []) yield* checkKept(table, "orderBy", column);
  for (const [option, text] of checkSource(table)) yield [["source"].concat(option as string), text];
  if (table.fallback !== undefined) yield* checkFallback(table, table.fallback, tables);
}

export function* checkKept({ key, columns }: TableSettings, option: Finding[0], column: string): Generator<Finding> {
  const isKept = (kept: string): boolean =>
    column === kept || column.startsWith(`${kept}.`) || column.startsWith(`${kept}[`);
  if (columns !== undefined && ![...key, ...columns].some(isKept)) {
    yield [option, `names "${column}", which is not among the table's columns. ${suggest(column, columns)}`];
  }
}

export function* checkExists(option: Finding[0], name: string, tables: Tables): Generator<Finding> {
  if (!tables.has(name)) yield [option, `names "${name}", which is not a table. ${suggest(name, [...tables.keys()])}`];
}

/** Why rows cannot be written to a table, as the end of a sentence that names it. */
export function writeProblemOf({ source, many, version }: TableSettings): string | undefined {
  const { writes } = abilitiesOf(source);
  if (writes === "none") return "cannot be written to. Use Redis, Elasticsearch, HBase, or a SQL source with a table.";
  return (many || version) && writes === "one"
    ? "has many rows to a key, which its source can take only all at once."
    : undefined;
}

function* checkSource({ source, key }: TableSettings): Generator<Finding> {
  if (typeof source === "function") return;
  if (source.type === "file") return yield* checkFile(source);
  const choices = { redis: ["url", "cluster", "sentinel"], mysql: ["table", "query"], postgres: ["table", "query"] };
  const options = choices[source.type as keyof typeof choices] as string[] | undefined;
  if (options && Object.entries(source).filter(([option, value]) => options.includes(option) && value).length !== 1) {
    yield [[], `needs exactly one of: ${options.join(", ")}.`];
  }
  const template = "keyTemplate" in source ? source.keyTemplate : undefined;
  const problem = template && templateProblem(template, key);
  if (problem !== undefined) yield ["keyTemplate", problem];
  if (source.type === "hbase" && template === undefined && key.length > 1) {
    yield [
      "keyTemplate",
      `is needed for a key of several columns, as in ${key.map((column) => `{${column}}`).join(":")}.`,
    ];
  }
  if (source.type === "http") {
    const { path } = source.url;
    const urlProblem = source.batch
      ? path.columns.length > 0 && "must have no placeholder with batch."
      : templateProblem(path, key);
    if (urlProblem) yield ["url", urlProblem];
  }
  if (
    "tls" in source &&
    source.tls &&
    "url" in source &&
    /^http:/.test(typeof source.url === "object" ? source.url.origin : (source.url ?? ""))
  ) {
    yield ["tls", "needs a url that starts with https."];
  }
}

export function* checkFile(file: FileOptions): Generator<Finding> {
  for (const option of idleOptionsOf(file)) yield [option, "does nothing for this kind of path. Remove it."];
  if (file.tls && /^http:/i.test(file.path)) yield ["tls", "needs a path that starts with https."];
  if (file.partition && /^https?:/i.test(file.path))
    yield ["partition", "needs folders, which a web server does not list."];
  for (const option of ["delimiter", "header", "nullValue", "quote", "escape"] as const) {
    const isIdle = file[option] !== undefined && (file.format ?? "csv") !== "csv";
    if (isIdle) yield [option, `is only for a CSV, and format is ${file.format}. Remove it.`];
  }
}

function* checkFallback(table: TableSettings, name: string, tables: Tables): Generator<Finding> {
  yield* checkExists("fallback", name, tables);
  const fallback = tables.get(name);
  if (fallback === undefined) return;
  if (fallback.fallback !== undefined) yield ["fallback", `names "${name}", which has a fallback too. Only one may.`];
  const [own, theirs] = [table.version, fallback.version];
  // The time of a commit has no column, and may be in any of the fallback's.
  const isSameVersion = own?.field && theirs?.field ? own.field === theirs.field : !own === !theirs;
  for (const option of ["key", "match", "many", "version"] as const) {
    if (option === "version" ? !isSameVersion : String(table[option]) !== String(fallback[option])) {
      yield ["fallback", `names "${name}", which has another ${option}. Give both tables the same.`];
    }
  }
}
