import type { RuntimeContext } from "../../base/runtime-context.js";
import { ColumnWatch } from "../../formats/rows/column-watch.js";
import type { Feed } from "../../model/feed.js";
import { Op, type Rows } from "../../model/row.js";
import type { InvalidationSource } from "../../model/source.js";
import { type ChangelogSource, pin } from "../../model/source.js";
import type { TableMode } from "../../model/table.js";
import { RequestExecutor } from "../../tables/request-executor.js";
import { RowRules } from "../../tables/row-rules.js";
import type { TablePlan } from "../plan.js";
import { assembleTable, chooseMode, resolveTimeout, type TableParts } from "./assembly.js";

export interface TableReport {
  readonly description: string;
  /** A row as JSON, if the source can be scanned and has one. */
  readonly sample: string | undefined;
  /** The number of rows. It is known only for a local source, which is read in full. */
  readonly rowCount: number | undefined;
}

/** Connects to a table's source, reads some rows, and warns of anything that should be fixed. @throws SourceError */
export async function inspectTable(table: TablePlan, runtime: RuntimeContext): Promise<TableReport> {
  const { name, capabilities } = table;
  const mode = await chooseMode(table);
  const isRemote = !capabilities.isLocal;
  const parts = assembleTable(table, mode, runtime);
  const { source, spec } = parts;
  const timeout = resolveTimeout(table, mode === "changelog" ? mode : capabilities.modes[0]!);
  const requests = new RequestExecutor(name, source, { ...spec.requests, timeout, retries: 0 }, runtime);
  const rules = new RowRules(spec, runtime);
  try {
    return await requests.sendUnmetered(async (signal, onProgress) => {
      await source.connect?.(signal);
      for (const advice of (await source.inspect?.(signal)) ?? []) rules.warn(advice);
      const isFollowed = mode === "changelog" || table.invalidation === "source";
      for (const advice of (isFollowed && (await (source as Partial<InvalidationSource>).checkFeed?.(signal))) || [])
        rules.warn(advice);
      const log = mode === "changelog" ? (source as ChangelogSource).changes : undefined;
      if (log && !capabilities.followsDatabase)
        return { description: source.description, ...(await readLog(log, rules, signal, onProgress)) };
      const pinned = "scan" in source ? await pin(source, signal) : undefined;
      const index = await pinned?.openIndex?.(onProgress);
      const indexed = index && { sample: index.first()?.row, rowCount: undefined };
      index?.release();
      const read = indexed ?? (pinned && (await sampleRows({ ...parts, isRemote }, rules, pinned.scan(), onProgress)));
      const description = source.description + (pinned?.partition ? ` (${pinned.partition})` : "");
      return { description, sample: read?.sample, rowCount: isRemote ? undefined : read?.rowCount };
    });
  } finally {
    requests.close();
    await source.close();
  }
}

/** Reads a bounded log in full, and counts its changes. An unbounded log is not read at all. */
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
    const usable = rules.selectUsableChanges(feedEvent.items);
    const first = usable.find((change) => ops![change] === Op.upsert || ops![change] === Op.snapshot);
    if (first !== undefined) sample ??= bytes.toString("utf8", spans[first * 2], spans[first * 2 + 1]);
    rowCount += usable.length;
  }
  return { sample, rowCount };
}

/** Reads all of a local source, but a remote source only up to the first page that has a row. */
async function sampleRows(
  { source, context, isRemote }: TableParts<TableMode> & { readonly isRemote: boolean },
  rules: RowRules,
  pages: AsyncIterable<Rows>,
  onProgress: () => void,
): Promise<{ sample: string | undefined; rowCount: number }> {
  // A file source checks for these columns itself.
  const watch = new ColumnWatch(source.isSelfNaming ? [] : context.normalizer.listRequiredColumns(context.usedColumns));
  let sample: string | undefined;
  let rowCount = 0;
  for await (const rows of pages) {
    onProgress();
    const usable = rules.selectUsableRows(rows);
    const [first] = usable;
    rowCount += usable.length;
    watch.observe(rows);
    if (first !== undefined) sample ??= rows.bytes.toString("utf8", rows.spans[first * 2], rows.spans[first * 2 + 1]);
    if (isRemote && rows.keys.count > 0) break;
  }
  rules.reportKeyless();
  if (sample === undefined) rules.warn(`no rows came from ${source.description}, so every key will miss.`);
  for (const { problem } of watch.findMissingColumns()) rules.warn(`among its first rows: ${problem}`);
  return { sample, rowCount };
}
