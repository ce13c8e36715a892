// What a pipeline's CSV output looks like, from its input and its tables.

import type { Path } from "../base/path.js";
import { modeOf, type PipelineSettings } from "../config/schema.js";
import type { CsvOutputStyle } from "../formats/csv/output.js";
import type { CsvLayout } from "../io/files/reader.js";
import { writtenBy } from "../lookup/input-columns.js";
import { isFile } from "../sources/registry.js";
import type { FileOutputOptions } from "../streams/file/output-options.js";
import type { Engine } from "./engine.js";
import { checkTable } from "./tables/check.js";

/** What the first events have shown. */
export interface InputForm {
  readonly layout?: CsvLayout | undefined;
  /** By a field's name, an object that it may hold, as JSON. */
  readonly samples?: ReadonlyMap<string, string>;
}

export async function csvFormOf(
  { steps }: PipelineSettings,
  output: FileOutputOptions,
  { layout: input, samples: given }: InputForm,
  engine: Engine,
): Promise<Partial<CsvOutputStyle>> {
  const samples = new Map(given);
  for (const step of steps) {
    if ("map" in step || step.fields || (engine.config.settings.tables[step.lookup]!.many && !step.explode)) continue;
    samples.set(nameOf(writtenBy(step)[0]!), (await sampleOf(step.lookup, engine)) ?? "{}");
  }
  return {
    ...(input && {
      delimiter: input.dialect.delimiter,
      lineEnd: input.hasCrLf ? "\r\n" : "\n",
      bomEncoding: input.bomEncoding,
    }),
    decimalMark: output.decimal ?? (input?.dialect.delimiter === ";" ? markBesideSemicolons(engine) : "."),
    warn: engine.runtime.warn,
    samples,
    expected: [...(input?.names.slice(0, input.namedWidth) ?? []), ...steps.flatMap(writtenBy).map(nameOf)],
  };
}

/** Those who save a CSV with semicolons mostly write decimal commas, and their spreadsheet would not read a point. */
function markBesideSemicolons(engine: Engine): "." | "," {
  const tables = engine.tableNames().map((name) => engine.config.settings.tables[name]!);
  const marks = tables.map(({ source }) => (isFile(source) ? source.decimal : undefined));
  if (marks.includes(",")) return ",";
  if (
    !marks.includes(".") &&
    tables.some(({ types = {} }) => Object.values(types).some(({ type }) => type === "number"))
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

async function sampleOf(name: string, engine: Engine): Promise<string | undefined> {
  const { config, runtime } = engine;
  const table = config.settings.tables[name]!;
  const { key, columns, fallback } = table;
  const held = engine.table(name).sampleRow?.();
  if (held !== undefined) return held;
  if (columns !== undefined) {
    const names = [...key.filter((column) => !columns.includes(column)), ...columns];
    return `{${names.map((column) => `${JSON.stringify(column)}:null`).join()}}`;
  }
  // Whatever is wrong with the source, the lookups will tell.
  const checking = modeOf(table) === "lookup" ? checkTable(name, config, { ...runtime, warn() {} }) : undefined;
  return (await checking?.catch(() => undefined))?.sample ?? (fallback && sampleOf(fallback, engine));
}
