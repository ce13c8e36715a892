import * as z from "zod";
import { systemClock } from "../base/clock.js";
import { ConfigError } from "../base/errors.js";
import { positiveDuration } from "../base/options.js";
import { formatDuration } from "../base/units.js";
import { count, groupDigits, suggest } from "../base/wording.js";
import { createRuntime } from "../engine/engine.js";
import { FileImport } from "../engine/tables/import.js";
import { fileSourceOptions } from "../sources/file/file.js";
import { Exit } from "./exit.js";
import { loadPlan, parseFlagOptions } from "./flag-config.js";
import { formatProgressBar, Terminal } from "./terminal.js";

export interface ImportFlags {
  readonly config?: string;
  readonly quiet?: boolean;
  readonly ttl?: string;
  readonly format?: string;
  readonly delimiter?: string;
  readonly decimal?: string;
  readonly encoding?: string;
}

/** Runs `sidejoin import`, and returns the exit code. */
export async function importFile(table: string, path: string, flags: ImportFlags): Promise<number> {
  const { config, quiet, ttl, ...reading } = flags;
  const plan = await loadPlan({ config });
  const names = [...plan.tables.keys()];
  if (!names.includes(table)) throw new ConfigError(`There is no table "${table}". ${suggest(table, names)}`);
  const source = parseFlagOptions(fileSourceOptions, { type: "file", path, ...reading }, "The file");
  const { ttl: ttlMs } = parseFlagOptions(z.object({ ttl: positiveDuration.optional() }), { ttl }, "The file");

  const terminal = new Terminal();
  const runtime = createRuntime(plan, { clock: systemClock, warn: (message) => terminal.print(`warning: ${message}`) });
  const fileImport = new FileImport(plan.tables.get(table)!, source, runtime, ttlMs);
  if (!quiet)
    await terminal.showProgress(
      () => `${formatProgressBar(fileImport.progress())}${count(fileImport.writtenRows, "row")}`,
    );
  try {
    await fileImport.run();
  } finally {
    terminal.endProgress();
    const { skippedRows } = fileImport.rules;
    const skipped = skippedRows === 0 ? "" : `, and skipped ${groupDigits(skippedRows)}`;
    const elapsed = formatDuration(Math.round(performance.now()));
    if (!quiet)
      terminal.print(
        `Wrote ${count(fileImport.writtenRows, "row")} to ${fileImport.destination} in ${elapsed}${skipped}.`,
      );
  }
  return fileImport.rules.badRows > 0 ? Exit.rejects : Exit.done;
}
