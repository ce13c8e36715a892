import { ConfigError } from "../../base/errors.js";
import { parsePath } from "../../base/path.js";
import { quote, suggest } from "../../base/wording.js";
import type { Rows } from "../../model/row.js";
import type { SourceContext } from "../context.js";
import { ResultBuilder } from "../result-builder.js";
import { type ColumnReadSpec, cellToJson } from "./cells.js";
import type { Session, SqlCell, SqlColumn, SqlDriver } from "./driver.js";

/** A database column. `label` is the name that it has in rows. */
export type BoundColumn = SqlColumn & ColumnReadSpec & { readonly label: string };

/** A table or a query, with the session that one request uses. */
export interface OpenRelation {
  readonly driver: SqlDriver;
  readonly session: Session;
  /** The SQL after FROM: the quoted table name, or the query in parentheses. */
  readonly from: string;
  readonly projection: Projection;
}

/** The columns that a table takes from a database. Names in the config are matched case-insensitively. */
export class Projection {
  readonly all: readonly BoundColumn[];
  readonly selected: readonly BoundColumn[];
  readonly keys: readonly BoundColumn[];
  /** The SQL after SELECT. */
  readonly list: string;

  /** Throws a `ConfigError` if a needed column does not exist. */
  constructor(columns: readonly SqlColumn[], { normalizer, usedColumns }: SourceContext) {
    const labels = new Map<SqlColumn, string>();
    const problems: string[] = [];
    const columnNames = columns.map(({ name }) => name);
    for (const name of normalizer.listRequiredColumns(usedColumns)) {
      const root = String(parsePath(name)?.[0]);
      const direct = findColumn(columns, name);
      const column = direct ?? (normalizer.keyShape.columns.includes(name) ? undefined : findColumn(columns, root));
      if (column !== undefined) labels.set(column, direct ? name : root);
      else problems.push(`There is no column ${quote(name)}. ${suggest(name, columnNames)}`);
    }
    for (const name of normalizer.opColumns) {
      const column = findColumn(columns, name);
      if (column !== undefined) labels.set(column, name);
    }
    if (problems.length > 0) throw new ConfigError(...problems);
    this.all = columns.map((column) => {
      const label = labels.get(column) ?? column.name;
      return { ...column, label, type: normalizer.typeOf(label), spelling: normalizer.spelling };
    });
    this.selected = this.all.filter((_, i) => normalizer.keepsAll || labels.has(columns[i]!));
    this.keys = normalizer.keyShape.columns.map((name) => this.all.find(({ label }) => label === name)!);
    this.list = this.selected.map(({ expression }) => expression).join(", ");
  }

  /** Adds rows that have a cell for each of the `selected` columns. */
  addRows(rows: readonly SqlCell[][], result: ResultBuilder, selected = this.selected): ResultBuilder {
    const names = selected.map(({ label }, i) => `${i === 0 ? "{" : ","}${JSON.stringify(label)}:`);
    for (const cells of rows) {
      let json = "";
      for (let i = 0; i < selected.length; i++) json += names[i] + cellToJson(cells[i]!, selected[i]!);
      result.add(`${json}}`);
    }
    return result;
  }
}

/** Yields all rows, or those that meet a condition. */
export async function* scanRelation(
  { session, from, projection }: OpenRelation,
  context: SourceContext,
  condition?: string,
): AsyncGenerator<Rows> {
  const sql = `SELECT ${projection.list} FROM ${from}${condition === undefined ? "" : ` WHERE ${condition}`}`;
  for await (const rows of session.readPages(sql, projection.selected))
    yield projection.addRows(rows, new ResultBuilder(context)).toPage();
}

export function findColumn<Column extends SqlColumn>(columns: readonly Column[], name: string): Column | undefined {
  const exact = columns.find((column) => column.name === name);
  return exact ?? columns.find((column) => column.name.toLowerCase() === name.toLowerCase());
}
