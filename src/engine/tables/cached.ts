import { computeTableIdentity } from "../../config/identity.js";
import type { Rows } from "../../model/row.js";
import type { InvalidationSource } from "../../model/source.js";
import { createLogInvalidations, findInvalidatedKeys, findInvalidationLog } from "../../sources/invalidations.js";
import { createSource } from "../../sources/registry.js";
import { CacheKeyFile } from "../../state/cache-keys.js";
import { type CachedSpec, CachedTable } from "../../tables/cached/cached.js";
import { CachedHistories } from "../../tables/cached/histories.js";
import type { PersistSpec } from "../../tables/cached/persisted-keys.js";
import { CachedRows } from "../../tables/cached/rows.js";
import { cacheOptions } from "../../tables/options.js";
import type { TablePlan } from "../plan.js";
import { createChangeLogContext } from "./assembly.js";
import { assembleReplaceable, type BuiltTable, createPushHandle, type TableBuildContext } from "./context.js";

export function createCachedTable(plan: TablePlan, build: TableBuildContext): BuiltTable {
  const { runtime, sharing, sources } = build;
  const { spec, source, context } = assembleReplaceable(plan, "lookup", build);
  const { options, invalidation } = plan;
  const { cache, staleIfError } = options;
  const log = typeof invalidation === "object" ? invalidation : undefined;
  const logContext = log && createChangeLogContext(plan, log, runtime);
  const createInvalidations = (next: TablePlan): InvalidationSource =>
    typeof next.invalidation === "object"
      ? createLogInvalidations(next.invalidation, logContext!)
      : createSource(next.options.source, context, "invalidate");
  const cachedSpec: CachedSpec = {
    ...spec,
    requests: { ...spec.requests, concurrency: sharing?.limitConcurrency(plan) ?? spec.requests.concurrency },
    cache: typeof cache === "object" ? cache : cacheOptions.parse(cache === false ? { maximumSize: 0 } : {}),
    staleIfError,
    keyToValue: (key) => context.normalizer.keyToValue(key),
    invalidations: invalidation && sources.add(createInvalidations(plan), createInvalidations),
    writeBackTtlMs: options.onMiss?.expireAfterWrite,
    persist: typeof cache === "object" && cache.persist ? planPersistence(plan, build) : undefined,
  };
  const table = spec.version
    ? new CachedTable(cachedSpec, CachedHistories, source, runtime)
    : new CachedTable(cachedSpec, CachedRows, source, runtime);
  if (log === undefined || !findInvalidationLog(log.input).acceptsPushes) return { table };
  const invalidate = (changes: Rows): void => table.invalidate(findInvalidatedKeys(changes, context.warn));
  return { table, pushHandle: createPushHandle(logContext!, invalidate) };
}

function planPersistence({ name, given, state }: TablePlan, { sharing, ownsState }: TableBuildContext): PersistSpec {
  // The keys stay worth fetching when the source or the columns change.
  const identity = computeTableIdentity({ key: given.key, types: given.types, match: given.match });
  return { file: new CacheKeyFile(state!.statePath, name, identity, sharing?.thread ?? 0), ownsState };
}
