// What a pipeline's CSV output looks like, from its input and its tables.

import type { Path } from "../base/path.js";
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
    samples.set(nameOf(lookup.into), (await findSampleRow(table!, engine)) ?? "{}");
  }
  return {
    ...(input && {
      delimiter: input.dialect.delimiter,
      lineEnd: input.hasCrLf ? "\r\n" : "\n",
      bomEncoding: input.bomEncoding,
    }),
    decimalMark: decimalMark ?? (input?.dialect.delimiter === ";" ? markBesideSemicolons(engine) : "."),
    warn: engine.runtime.warn,
    samples,
    expected: [
      ...(input?.names.slice(0, input.namedWidth) ?? []),
      ...steps.flatMap(({ writes }) => writes).map(nameOf),
    ],
  };
}

/** Those who save a CSV with semicolons mostly write decimal commas, and their spreadsheet would not read a point. */
function markBesideSemicolons(engine: Engine): "." | "," {
  const tables = engine.tableNames().map((name) => engine.plan.tables.get(name)!);
  const marks = tables.map(({ file }) => file?.decimal);
  if (marks.includes(",")) return ",";
  if (
    !marks.includes(".") &&
    tables.some(({ options: { types = {} } }) => Object.values(types).some(({ type }) => type === "number"))
  )
    engine.runtime.warn(
      'Numbers are written with a decimal point. Choose the mark with --decimal, or the output\'s "decimal".',
    );
  return ".";
}

/** An array is one cell, whatever is written inside it. */
function nameOf(path: Path): string {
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
  // Whatever is wrong with the source, the lookups will tell.
  const checking = table.mode === "lookup" ? inspectTable(table, { ...engine.runtime, warn() {} }) : undefined;
  return (await checking?.catch(() => undefined))?.sample ?? (table.fallback && findSampleRow(table.fallback, engine));
}
