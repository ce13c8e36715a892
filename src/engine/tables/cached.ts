import type { Rows } from "../../model/row.js";
import { createLogInvalidations, findInvalidatedKeys, findInvalidationLog } from "../../sources/invalidations.js";
import { createSource } from "../../sources/registry.js";
import { type CachedSpec, CachedTable } from "../../tables/cached/cached.js";
import { CachedHistories } from "../../tables/cached/histories.js";
import { CachedRows } from "../../tables/cached/rows.js";
import { cacheOptions } from "../../tables/options.js";
import type { TablePlan } from "../plan.js";
import { assembleTable, createChangeLogContext } from "./assembly.js";
import { type BuiltTable, createPushHandle, type TableBuildContext } from "./context.js";

export function createCachedTable(plan: TablePlan, { runtime, sharing }: TableBuildContext): BuiltTable {
  const { spec, source, context } = assembleTable(plan, "lookup", runtime);
  const { options, invalidation } = plan;
  const { cache, staleIfError } = options;
  const log = typeof invalidation === "object" ? invalidation : undefined;
  const logContext = log && createChangeLogContext(plan, log, runtime);
  const cachedSpec: CachedSpec = {
    ...spec,
    requests: { ...spec.requests, concurrency: sharing?.limitConcurrency(plan) ?? spec.requests.concurrency },
    cache: typeof cache === "object" ? cache : cacheOptions.parse(cache === false ? { maximumSize: 0 } : {}),
    staleIfError,
    keyToValue: (key) => context.normalizer.keyToValue(key),
    invalidations:
      invalidation === "source"
        ? createSource(options.source, context, "invalidate")
        : log && createLogInvalidations(log, logContext!),
  };
  const table = spec.version
    ? new CachedTable(cachedSpec, CachedHistories, source, runtime)
    : new CachedTable(cachedSpec, CachedRows, source, runtime);
  if (log === undefined || !findInvalidationLog(log.input).acceptsPushes) return { table };
  const invalidate = (changes: Rows): void => table.invalidate(findInvalidatedKeys(changes, context.warn));
  return { table, pushHandle: createPushHandle(logContext!, invalidate) };
}
