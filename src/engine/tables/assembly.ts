// Builds a table's parts (its spec, source and normalizer) for one use of the table. Nothing here connects.

import { prefixTableName } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { TimeReader } from "../../base/time/reader.js";
import { quote } from "../../base/wording.js";
import type { TableSettings } from "../../config/schema.js";
import { type ChangeOptions, isCdc } from "../../formats/cdc/options.js";
import { createChangeDecoder } from "../../formats/cdc/registry.js";
import { RowNormalizer, type RowSchema } from "../../formats/rows/normalizer.js";
import { CHANGELOG_OPS, type OpFormat, WRITTEN_OPS } from "../../formats/rows/ops.js";
import { createRowOrder } from "../../formats/rows/order.js";
import { OP_COLUMN } from "../../model/row.js";
import type { TableMode } from "../../model/table.js";
import type { SourceContext } from "../../sources/context.js";
import type { SourceByUse } from "../../sources/contract.js";
import { createSource, findDefaultMode } from "../../sources/registry.js";
import type { TableDestination } from "../../streams/contract.js";
import { DEFAULT_OVERLAP_MS } from "../../tables/options.js";
import type { TableSpec } from "../../tables/row-rules.js";
import { TableWriter } from "../../tables/writer.js";
import type { TablePlan } from "../plan.js";

const LOOKUP_TIMEOUT_MS = 5000;
/** The default timeout for a page of a scan, or for a batch of writes. */
const BULK_TIMEOUT_MS = 60_000;

type TableUsage = TableMode | "write";

export interface TableParts<Use extends TableUsage> {
  readonly spec: TableSpec;
  readonly source: SourceByUse[Use];
  readonly context: SourceContext;
}

export function assembleTable<Use extends TableUsage>(
  table: TablePlan,
  use: Use,
  runtime: RuntimeContext,
  ttlMs?: number,
): TableParts<Use> {
  const { name, options, zone, requests } = table;
  const { key, many, onBadRow, orderBy, version, reload, types = {} } = options;
  const field = version?.field;
  const createTimeReader = (subject: string): TimeReader =>
    new TimeReader(resolveVersionFormat(table), subject, withTableName(name, runtime), { warnsOfNanos: true });
  const schema: RowSchema = {
    ...options,
    zone,
    // Keys are written as they are, without case folding or network parsing.
    match: use === "write" ? "exact" : options.match,
    version: field === undefined ? undefined : { field, reader: createTimeReader(`The time in ${quote(field)}`) },
    ops: use === "changelog" && table.capabilities.followsDatabase ? undefined : chooseOpFormat(options, use),
  };
  const context = {
    ...createContext(table, schema, { ...options, version }, runtime),
    ttlMs,
    storedAs: options.storage === "disk" ? table.state?.identity : undefined,
    since:
      reload?.since === undefined ? undefined : { column: reload.since, overlap: reload.overlap ?? DEFAULT_OVERLAP_MS },
    many: many || version !== undefined,
    usedColumns: use === "write" ? [] : table.usedColumns,
  };
  const spec = {
    name,
    keyShape: context.normalizer.keyShape,
    untypedKeyColumns: key.filter((column) => !Object.hasOwn(types, column)),
    many,
    version,
    onBadRow,
    order: orderBy && createRowOrder(orderBy, types),
    requests: { ...requests, timeout: resolveTimeout(table, use) },
  };
  return { spec, source: createSource(options.source, context, use), context };
}

export function resolveTimeout({ capabilities, requests }: TablePlan, use: TableUsage): number {
  // A local file may be a pipe, which may take any time.
  if (capabilities.isLocal) return Infinity;
  return requests.timeout ?? (use === "lookup" ? LOOKUP_TIMEOUT_MS : BULK_TIMEOUT_MS);
}

export function createDestination({ spec, source, context }: TableParts<"write">): TableDestination {
  const writer = new TableWriter({ ...spec, many: context.many }, source, context.runtime);
  return { normalizer: context.normalizer, writer };
}

/** Creates the context of a change log that invalidates a table's cache. Only the keys of the changes matter. */
export function createChangeLogContext(table: TablePlan, log: ChangeOptions, runtime: RuntimeContext): SourceContext {
  const { key, match, types = {} } = table.options;
  const keyTypes = Object.fromEntries(Object.entries(types).filter(([column]) => key.includes(column)));
  const schema = { key, match, types: keyTypes, zone: table.zone, ops: isCdc(log) ? undefined : CHANGELOG_OPS };
  return createContext(table, schema, log, runtime);
}

/** Returns how the times of a table's versions are written. A direct lookup gives its time in the same way. */
export function resolveVersionFormat({ options: { version }, zone }: TablePlan): TimeReader["options"] {
  return { ...version, zone: version?.zone ?? zone };
}

/** Returns the runtime context with warnings that name a table. */
export function withTableName(name: string, runtime: RuntimeContext): RuntimeContext {
  return { ...runtime, warn: (message, edge) => runtime.warn(prefixTableName(name, message), edge) };
}

/** Returns how rows give their operation, if they do. A versioned table stores a delete as one more row. */
function chooseOpFormat(options: TableSettings, use: TableUsage): OpFormat | undefined {
  const { version, key, columns = [] } = options;
  if (use === "write")
    return version !== undefined || [...key, ...columns].includes(OP_COLUMN) ? undefined : WRITTEN_OPS;
  return !isCdc(options) && (use === "changelog" || version !== undefined) ? CHANGELOG_OPS : undefined;
}

function createContext(
  { name, locate }: TablePlan,
  schema: RowSchema,
  log: ChangeOptions & Pick<TableSettings, "version">,
  runtime: RuntimeContext,
): SourceContext {
  const { version, changeFormat } = log;
  const { limits, warn } = withTableName(name, runtime);
  const normalizer = new RowNormalizer(schema, limits);
  const commitTimes =
    version && new TimeReader({ unit: "ms", maxFuture: version.maxFuture }, "The time of its commit", runtime);
  const decode = createChangeDecoder(log, { limits, warn, normalizer, commitTimes });
  const changes = { decode, commitTimes, changeFormat, isCdc: isCdc(log), hasVersions: version !== undefined };
  return { ...changes, normalizer, many: false, usedColumns: [], locate, warn, runtime };
}

/** Returns the mode to build a table in. It differs from the plan's only for a module that turns out to have no `get`. */
export async function chooseMode({ mode, options, locate }: TablePlan): Promise<TableMode> {
  return (options.mode === undefined && (await findDefaultMode(options.source, locate))) || mode;
}
