// Predicts the columns of a pipeline's CSV output, by following its fields through the steps.

import { splitMembers } from "../base/json-outline.js";
import type { Path, Segment } from "../base/path.js";
import { isPlain, isWithin, startsWith, toColumnName } from "../base/path.js";
import type { StepPlan } from "../lookup/steps/contract.js";
import type { InputSample } from "../streams/contract.js";

export class CsvColumnForecast {
  /** For each field that holds a table's row, one such row as JSON. */
  readonly samples: Map<string, string>;
  /** The fields that every result would have. */
  expected: readonly string[];
  /** The paths that only some results have, and that the header must still list. */
  #optional: readonly Path[] = [];

  constructor(inputColumns: readonly string[], samples: InputSample["samples"]) {
    this.expected = inputColumns;
    this.samples = new Map(samples);
  }

  /** For each optional path, an event that has it. */
  get reserved(): string[] {
    const nest = (inner: string, name: Segment): string => `{${JSON.stringify(name)}:${inner}}`;
    return this.#optional.map((path) => takeNames(path).reduceRight(nest, "null"));
  }

  /** `row` is a sample of the row that the step writes whole, if it does. */
  apply({ lookup, removes = [], writes, copies = [], hasGuard }: StepPlan, row: string | undefined): void {
    const copied = copies.map(([from, to]) => [to, this.samples.get(toCsvColumn(from))] as const);
    for (const path of removes) this.#remove(path);
    if (lookup === undefined && !hasGuard)
      for (const path of writes.filter(isPlain)) this.samples.delete(toCsvColumn(path));
    for (const [to, sample] of [...copied, [lookup?.into, row] as const])
      if (to !== undefined && sample !== undefined) this.samples.set(toCsvColumn(to), sample);
    this.expected = [...this.expected, ...writes.map(toCsvColumn)];
    if (hasGuard || removes.some((path) => path.length === 0)) this.#optional = [...this.#optional, ...writes];
  }

  #remove(path: Path): void {
    const isRemoved = (column: string): boolean => path.length === 0 || isWithin(column, toColumnName(path));
    this.expected = this.expected.filter((column) => !isRemoved(column));
    this.#optional = this.#optional.filter((optional) => !startsWith(optional, path));
    for (const [field, sample] of this.samples) {
      const depth = path.findIndex((_, length) => toCsvColumn(path.slice(0, length)) === field);
      if (isRemoved(field)) this.samples.delete(field);
      else if (depth > 0) this.samples.set(field, removeMember(sample, path.slice(depth)));
    }
  }
}

/** Returns the name of the column for a path. */
function toCsvColumn(path: Path): string {
  return takeNames(path).join(".");
}

/** An array is one cell, whatever is written inside it. */
function takeNames(path: Path): Path {
  const end = path.findIndex((segment) => typeof segment !== "string");
  return end < 0 ? path : path.slice(0, end);
}

function removeMember(json: string, [first, ...rest]: Path): string {
  if (!json.startsWith("{")) return json;
  const members = Array.from(splitMembers(json), ([name, value]) => {
    if (name !== first) return [`${JSON.stringify(name)}:${value}`];
    return rest.length === 0 ? [] : [`${JSON.stringify(name)}:${removeMember(value, rest)}`];
  });
  return `{${members.flat().join()}}`;
}
