import { ConfigError } from "../../base/errors.js";
import { parsePath } from "../../base/path.js";
import { quote, suggest } from "../../base/wording.js";
import type { SourceContext } from "../context.js";
import type { ResultBuilder } from "../result-builder.js";
import { type ColumnReadSpec, cellToJson } from "./cells.js";
import type { Cell, SqlColumn } from "./driver.js";

/** A database's column, with the name that rows have for it. */
export type BoundColumn<Column> = Column & ColumnReadSpec & { readonly label: string };

/** The columns that a table takes from a database. One that the config names is found whatever its letter case. */
export class Projection<Column extends SqlColumn> {
  readonly all: readonly BoundColumn<Column>[];
  readonly selected: readonly BoundColumn<Column>[];
  readonly keys: readonly BoundColumn<Column>[];
  /** What follows SELECT. */
  readonly list: string;

  /** @throws ConfigError if a column is not there. */
  constructor(columns: readonly Column[], { normalizer, usedColumns }: SourceContext) {
    const labels = new Map<Column, string>();
    const problems: string[] = [];
    for (const name of normalizer.neededColumns(usedColumns)) {
      const root = String(parsePath(name)?.[0]);
      const whole = findColumn(columns, name);
      const column = whole ?? (normalizer.keyShape.columns.includes(name) ? undefined : findColumn(columns, root));
      if (column !== undefined) labels.set(column, whole ? name : root);
      else
        problems.push(
          `There is no column ${quote(name)}. ${suggest(
            name,
            columns.map((one) => one.name),
          )}`,
        );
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

  addRows(rows: readonly Cell[][], reply: ResultBuilder): ResultBuilder {
    const { selected } = this;
    const names = selected.map(({ label }, i) => `${i === 0 ? "{" : ","}${JSON.stringify(label)}:`);
    for (const cells of rows) {
      let json = "";
      for (let i = 0; i < selected.length; i++) json += names[i] + cellToJson(cells[i]!, selected[i]!);
      reply.add(`${json}}`);
    }
    return reply;
  }
}

export function findColumn<Column extends SqlColumn>(columns: readonly Column[], name: string): Column | undefined {
  const exact = columns.find((column) => column.name === name);
  return exact ?? columns.find((column) => column.name.toLowerCase() === name.toLowerCase());
}
