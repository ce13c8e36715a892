import { invalidationOf } from "../../config/schema.js";
import { invalidationsOf, outdatedBy } from "../../sources/invalidations.js";
import { type CachedSpec, CachedTable } from "../../tables/cached/cached.js";
import { CachedHistories } from "../../tables/cached/histories.js";
import { CachedRows } from "../../tables/cached/rows.js";
import { cacheOptions } from "../../tables/options.js";
import type { RequestPolicy } from "../../tables/request-executor.js";
import type { WorkerContext } from "../../threads/protocol.js";
import { sharingOf } from "../../threads/sharing.js";
import { type BuiltTable, inboxOf, type TableBuildContext } from "./context.js";
import { invalidationContextOf, warningOf } from "./parts.js";

export function cached({
  spec,
  source,
  context: { runtime, normalizer },
  options,
  config,
  workerContext,
}: TableBuildContext): BuiltTable {
  const { cache, staleIfError } = options;
  const { warn } = warningOf(spec.name, runtime);
  const invalidation = invalidationOf(options);
  const log =
    typeof invalidation === "object"
      ? { ...invalidation, context: invalidationContextOf(spec.name, invalidation, config, runtime) }
      : undefined;
  const whole: CachedSpec = {
    ...spec,
    requests:
      workerContext && sharingOf(options, workerContext.count) === "own"
        ? shareOf(spec.requests, workerContext)
        : spec.requests,
    cache: typeof cache === "object" ? cache : cacheOptions.parse(cache === false ? { maximumSize: 0 } : {}),
    staleIfError,
    valueOfKey: (key) => normalizer.valueOfKey(key),
    invalidations:
      invalidation === "source"
        ? { feed: source.invalidations!, description: source.description }
        : log && invalidationsOf(log, log.context, warn),
  };
  const table = spec.version
    ? new CachedTable(whole, CachedHistories, source, runtime)
    : new CachedTable(whole, CachedRows, source, runtime);
  return {
    table,
    pushHandle:
      log?.input.type === "push"
        ? inboxOf(log.context, (changes) => table.invalidate(outdatedBy(changes, warn)))
        : undefined,
  };
}

/** The threads together keep within a table's concurrency. */
function shareOf(policy: RequestPolicy, { index, count }: WorkerContext): RequestPolicy {
  return { ...policy, concurrency: Math.floor((policy.concurrency + index) / count) };
}
