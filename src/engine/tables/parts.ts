// What a table is made of, for each use that is made of it. Nothing here connects.

import { aboutTable } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { TimeReader } from "../../base/time/reader.js";
import { quote } from "../../base/wording.js";
import type { LoadedConfig } from "../../config/load.js";
import { isCdc, type TableSettings } from "../../config/schema.js";
import type { ChangeOptions } from "../../formats/cdc/options.js";
import { changeDecoder } from "../../formats/cdc/registry.js";
import { RowNormalizer, type RowSchema } from "../../formats/rows/normalizer.js";
import { CHANGELOG_OPS, type OpFormat, WRITTEN_OPS } from "../../formats/rows/ops.js";
import { rowOrderOf } from "../../formats/rows/order.js";
import { OP_COLUMN } from "../../model/row.js";
import type { Source, TableMode } from "../../model/table.js";
import type { SourceContext } from "../../sources/context.js";
import type { InvalidationOptions } from "../../sources/invalidations.js";
import { createSource, getCapabilities } from "../../sources/registry.js";
import { requestOptions } from "../../tables/options.js";
import type { TableSpec } from "../../tables/row-rules.js";

const LOOKUP_TIMEOUT_MS = 5000;
/** For a page of a scan, or a batch of writes. */
const BULK_TIMEOUT_MS = 60_000;

export interface TableParts {
  readonly spec: TableSpec;
  readonly source: Source;
  readonly context: SourceContext;
}

export function partsOf(
  name: string,
  use: TableMode | "write",
  config: LoadedConfig,
  runtime: RuntimeContext,
): TableParts {
  const options = config.settings.tables[name]!;
  const { onBadRow, orderBy, version, types = {} } = options;
  const isWritten = use === "write";
  const shape: RowSchema = {
    ...options,
    zone: zoneOf(options),
    // A key is written as it is spelled.
    match: isWritten ? "exact" : options.match,
    version:
      version?.field === undefined
        ? undefined
        : { field: version.field, reader: versionReaderOf(name, options, runtime) },
    ops: chooseOpFormat(options, use),
  };
  const context = {
    ...contextOf(name, shape, options, version, config, runtime),
    many: options.many || version !== undefined,
    usedColumns: isWritten ? [] : [...copiedColumns(name, config), ...(orderBy?.map(({ column }) => column) ?? [])],
  };
  const spec = {
    name,
    keyShape: context.normalizer.keyShape,
    untypedKeyColumns: options.key.filter((column) => !Object.hasOwn(types, column)),
    many: options.many,
    version,
    onBadRow,
    order: orderBy && rowOrderOf(orderBy, types),
    requests: requestPolicyOf(options, use === "lookup" ? LOOKUP_TIMEOUT_MS : BULK_TIMEOUT_MS),
  };
  return { spec, source: createSource(options.source, context, use), context };
}

/** Undefined where rows are only data. A table that keeps a log stores a delete as one more row. */
function chooseOpFormat(options: TableSettings, use: TableMode | "write"): OpFormat | undefined {
  const { version, key, columns = [] } = options;
  if (use === "write")
    return version !== undefined || [...key, ...columns].includes(OP_COLUMN) ? undefined : WRITTEN_OPS;
  return !isCdc(options) && (use === "changelog" || version !== undefined) ? CHANGELOG_OPS : undefined;
}

/** For a log that a table's cache follows, of which only the keys count. */
export function invalidationContextOf(
  name: string,
  log: InvalidationOptions,
  config: LoadedConfig,
  runtime: RuntimeContext,
): SourceContext {
  const options = config.settings.tables[name]!;
  const { key, match, types = {} } = options;
  const keyTypes = Object.fromEntries(Object.entries(types).filter(([column]) => key.includes(column)));
  return contextOf(
    name,
    { key, match, types: keyTypes, zone: zoneOf(options), ops: isCdc(log) ? undefined : CHANGELOG_OPS },
    log,
    undefined,
    config,
    runtime,
  );
}

/** How the times of a table's versions are written, and so those that it is asked for directly. */
export function timingOf(options: TableSettings): TimeReader["options"] {
  return { ...options.version, zone: options.version?.zone ?? zoneOf(options) };
}

function versionReaderOf(name: string, options: TableSettings, runtime: RuntimeContext): TimeReader {
  return new TimeReader(timingOf(options), `The time in ${quote(options.version!.field!)}`, warningOf(name, runtime), {
    warnsOfNanos: true,
  });
}

function contextOf(
  name: string,
  shape: RowSchema,
  log: ChangeOptions,
  version: TableSettings["version"],
  { locate }: LoadedConfig,
  runtime: RuntimeContext,
): SourceContext {
  const normalizer = new RowNormalizer(shape, runtime.limits);
  const commitTimes =
    version && new TimeReader({ unit: "ms", maxFuture: version.maxFuture }, "The time of its commit", runtime);
  const decode = changeDecoder(log, { ...warningOf(name, runtime), normalizer, commitTimes });
  return {
    normalizer,
    decode,
    commitTimes,
    changeFormat: log.changeFormat,
    isCdc: isCdc(log),
    hasVersions: version !== undefined,
    many: false,
    usedColumns: [],
    locate,
    warn: warningOf(name, runtime).warn,
    runtime,
  };
}

/** The runtime, with warnings that name a table. */
export function warningOf(name: string, runtime: RuntimeContext): RuntimeContext {
  return { ...runtime, warn: (message) => runtime.warn(aboutTable(name, message)) };
}

export function zoneOf({ source }: TableSettings): string | undefined {
  return "zone" in source ? source.zone : undefined;
}

function requestPolicyOf(
  { source, requests = requestOptions.parse({}) }: TableSettings,
  timeoutMs: number,
): TableSpec["requests"] {
  // A local file may be a pipe, which may take any time.
  return { ...requests, timeout: getCapabilities(source).isRemote ? (requests.timeout ?? timeoutMs) : Infinity };
}

/** The columns that steps copy from a table, be it as another's fallback. */
function copiedColumns(table: string, { settings }: LoadedConfig): string[] {
  const isRead = (name: string): boolean => name === table || settings.tables[name]!.fallback === table;
  const steps = Object.values(settings.pipelines).flatMap((pipeline) => pipeline.steps);
  return steps
    .flatMap((step) => ("lookup" in step && isRead(step.lookup) ? (step.fields ?? []) : []))
    .map(([column]) => column);
}
