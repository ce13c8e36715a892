import type { Answers } from "../model/answers.js";
import type { KeyShape } from "../model/key.js";
import type { Probe } from "../model/probe.js";
import type { ReadOptions, TableReader } from "../model/table.js";
import type { TableSpec } from "../tables/row-rules.js";

/** A table that another thread opens, counts and closes. */
export abstract class BorrowedTable implements TableReader {
  readonly name: string;
  readonly keyShape: KeyShape;

  constructor(spec: TableSpec) {
    this.name = spec.name;
    this.keyShape = spec.keyShape;
  }

  abstract get(probe: Probe, options: ReadOptions): Answers;

  async sampleKey(): Promise<undefined> {
    return undefined;
  }
}
