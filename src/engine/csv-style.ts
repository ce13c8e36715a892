// Chooses the style of a pipeline's CSV output, from its input and its tables.

import type { Path } from "../base/path.js";
import { isWithin, toColumnName } from "../base/path.js";
import type { CsvOutputStyle } from "../formats/contract.js";
import type { StepPlan } from "../lookup/steps/contract.js";
import type { InputSample } from "../streams/contract.js";
import type { Engine } from "./engine.js";
import type { TablePlan } from "./plan.js";
import { inspectTable } from "./tables/check.js";

export async function findCsvStyle(
  engine: Engine,
  steps: readonly StepPlan[],
  { layout: input, samples: given }: InputSample,
  decimalMark: "." | "," | undefined,
): Promise<Partial<CsvOutputStyle>> {
  const samples = new Map(given);
  for (const { lookup, explodes } of steps) {
    const table = lookup && engine.plan.tables.get(lookup.table)!;
    if (lookup?.into === undefined || (table!.options.many && !explodes)) continue;
    samples.set(toCsvColumn(lookup.into), (await findSampleRow(table!, engine)) ?? "{}");
  }
  const inputColumns = input?.names.slice(0, input.namedWidth) ?? [];
  return {
    ...(input && {
      delimiter: input.dialect.delimiter,
      lineEnd: input.hasCrLf ? "\r\n" : "\n",
      bomEncoding: input.bomEncoding,
    }),
    decimalMark: decimalMark ?? (input?.dialect.delimiter === ";" ? chooseDecimalMark(engine) : "."),
    warn: engine.runtime.warn,
    samples,
    expected: steps.reduce(applyToColumns, inputColumns),
  };
}

function applyToColumns(columns: readonly string[], { removes = [], writes }: StepPlan): readonly string[] {
  const isRemoved = (column: string): boolean =>
    removes.some((path) => path.length === 0 || isWithin(column, toColumnName(path)));
  return [...columns.filter((column) => !isRemoved(column)), ...writes.map(toCsvColumn)];
}

/** Chooses the decimal mark for a CSV with semicolons. Its users' spreadsheets mostly accept only a decimal comma. */
function chooseDecimalMark(engine: Engine): "." | "," {
  const tables = engine.tableNames().map((name) => engine.plan.tables.get(name)!);
  const marks = tables.map(({ file }) => file?.decimal);
  if (marks.includes(",")) return ",";
  const types = tables.flatMap(({ options }) => Object.values(options.types ?? {}));
  const warning =
    'Numbers are written with a decimal point. Choose the mark with --decimal, or the output\'s "decimal".';
  if (!marks.includes(".") && types.some(({ type }) => type === "number")) engine.runtime.warn(warning);
  return ".";
}

/** Returns the name of the column for a path. An array is one cell, whatever is written inside it. */
function toCsvColumn(path: Path): string {
  const end = path.findIndex((segment) => typeof segment !== "string");
  return (end < 0 ? path : path.slice(0, end)).join(".");
}

async function findSampleRow(table: TablePlan, engine: Engine): Promise<string | undefined> {
  const { key, columns } = table.options;
  const held = engine.table(table.name).sampleRow?.();
  if (held !== undefined) return held;
  if (columns !== undefined) {
    const names = [...key.filter((column) => !columns.includes(column)), ...columns];
    return `{${names.map((column) => `${JSON.stringify(column)}:null`).join()}}`;
  }
  // Errors and warnings are ignored here, since the lookups will report any problem with the source.
  const checking = table.mode === "lookup" ? inspectTable(table, { ...engine.runtime, warn() {} }) : undefined;
  return (await checking?.catch(() => undefined))?.sample ?? (table.fallback && findSampleRow(table.fallback, engine));
}
