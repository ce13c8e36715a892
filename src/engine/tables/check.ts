import type { RuntimeContext } from "../../base/runtime-context.js";
import { ColumnWatch } from "../../formats/rows/column-watch.js";
import type { Feed } from "../../model/feed.js";
import { Op, type Rows } from "../../model/row.js";
import type { ChangelogSource } from "../../model/source.js";
import { pin } from "../../model/source.js";
import type { TableMode } from "../../model/table.js";
import { RequestExecutor } from "../../tables/request-executor.js";
import { RowRules } from "../../tables/row-rules.js";
import type { TablePlan } from "../plan.js";
import { assembleTable, type TableParts } from "./assembly.js";

export interface TableReport {
  readonly description: string;
  /** A row as JSON, if the source can be scanned and has one. */
  readonly sample: string | undefined;
  /** Known of a local source, which is read whole. */
  readonly rowCount: number | undefined;
}

/** Connects to a table's source and reads some rows. What works but should be mended is told as a warning. @throws SourceError */
export async function inspectTable(table: TablePlan, runtime: RuntimeContext): Promise<TableReport> {
  const { name, mode, capabilities } = table;
  const isRemote = !capabilities.isLocal;
  const parts = assembleTable(table, mode === "changelog" ? mode : capabilities.modes[0]!, runtime);
  const { source, spec } = parts;
  const requests = new RequestExecutor(name, source, { ...spec.requests, retries: 0 }, runtime);
  const rules = new RowRules(spec, runtime);
  try {
    return await requests.setUp(async (signal, onProgress) => {
      await source.connect?.(signal);
      for (const advice of (await source.inspect?.(signal)) ?? []) rules.warn(advice);
      if (mode === "changelog")
        return {
          description: source.description,
          ...(await readLog((source as ChangelogSource).changes, rules, signal, onProgress)),
        };
      const pinned = "scan" in source ? await pin(source, signal) : undefined;
      const read = pinned && (await readSome({ ...parts, isRemote }, rules, pinned.scan(), onProgress));
      const description = source.description + (pinned?.partition ? ` (${pinned.partition})` : "");
      return { description, sample: read?.sample, rowCount: isRemote ? undefined : read?.rowCount };
    });
  } finally {
    requests.close();
    await source.close();
  }
}

/** A log that can be read again is read whole, and any other not at all. The count is of its changes. */
async function readLog(
  log: Feed<Rows>,
  rules: RowRules,
  signal: AbortSignal,
  onProgress: () => void,
): Promise<Omit<TableReport, "description">> {
  let [sample, rowCount]: [string | undefined, number] = [undefined, 0];
  if (!log.isBounded) return { sample, rowCount: undefined };
  for await (const feedEvent of log.read({}, signal)) {
    onProgress();
    if (feedEvent.kind !== "items") continue;
    const { bytes, spans, ops } = feedEvent.items;
    const usable = rules.usableChanges(feedEvent.items);
    const first = usable.find((change) => ops![change] === Op.upsert || ops![change] === Op.snapshot);
    if (first !== undefined) sample ??= bytes.toString("utf8", spans[first * 2], spans[first * 2 + 1]);
    rowCount += usable.length;
  }
  return { sample, rowCount };
}

/** All of a local source, and of a remote one the first page that has a row. */
async function readSome(
  { source, context, isRemote }: TableParts<TableMode> & { readonly isRemote: boolean },
  rules: RowRules,
  pages: AsyncIterable<Rows>,
  onProgress: () => void,
): Promise<{ sample: string | undefined; rowCount: number }> {
  // A file's source looks for these columns itself.
  const watch = new ColumnWatch(source.isSelfNaming ? [] : context.normalizer.neededColumns(context.usedColumns));
  let sample: string | undefined;
  let rowCount = 0;
  for await (const rows of pages) {
    onProgress();
    const usable = rules.usable(rows);
    const [first] = usable;
    rowCount += usable.length;
    watch.observe(rows);
    if (first !== undefined) sample ??= rows.bytes.toString("utf8", rows.spans[first * 2], rows.spans[first * 2 + 1]);
    if (isRemote && rows.keys.count > 0) break;
  }
  rules.reportKeyless();
  if (sample === undefined) rules.warn(`no rows came from ${source.description}, so every key will miss.`);
  for (const { problem } of watch.absences()) rules.warn(`among its first rows: ${problem}`);
  return { sample, rowCount };
}
