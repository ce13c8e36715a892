import { asStartError, ConfigError } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { findWriteProblem } from "../../config/table-checks.js";
import type { ScanSource } from "../../model/source.js";
import { createFileSource, type FileSourceOptions } from "../../sources/file/file.js";
import { RowRules } from "../../tables/row-rules.js";
import type { TablePlan } from "../plan.js";
import { assembleTable, createDestination, type TableParts } from "./assembly.js";

/** Upserts a file's rows into a table's source. The file is read as if it were that table's. */
export class FileImport {
  writtenRows = 0;
  readonly rules: RowRules;
  readonly #parts: TableParts<"write">;
  readonly #file: ScanSource;

  /** With `ttlMs` the written rows expire. @throws ConfigError if the table cannot be written to. */
  constructor(table: TablePlan, file: FileSourceOptions, runtime: RuntimeContext, ttlMs?: number) {
    const problem = findWriteProblem(table.options);
    if (problem !== undefined) throw new ConfigError(`Table "${table.name}" ${problem}`);
    if (ttlMs !== undefined && !table.capabilities.supportsTtl)
      throw new ConfigError(`Table "${table.name}" is not in Redis, so its rows cannot expire. Remove --ttl.`);
    this.#parts = assembleTable(table, "write", runtime, ttlMs);
    this.#file = createFileSource(file, { ...this.#parts.context, locate: (path) => path }, { retriesItself: true });
    this.rules = new RowRules(this.#parts.spec, runtime);
  }

  get destination(): string {
    return this.#parts.source.description;
  }

  /** Returns the share of the file that has been read, if its size is known. */
  progress(): number | undefined {
    return this.#file.progress?.();
  }

  /** Runs the import. After a failure, the rows so far stay written, and it is safe to run the import again. */
  async run(): Promise<void> {
    const { rules } = this;
    const { writer } = createDestination(this.#parts);
    try {
      for await (const rows of this.#file.scan(new AbortController().signal)) {
        const usable = rules.selectUsableRows(rows);
        const faults = await writer.write(rows, usable);
        this.writtenRows += usable.length - faults.size;
        for (const [row, fault] of faults) rules.skipOrThrow(rows.locate(row), fault);
      }
      await writer.finish();
      rules.reportKeyless();
    } catch (error) {
      throw asStartError(error);
    } finally {
      await Promise.all([writer.close(), this.#file.close()]);
    }
  }
}
