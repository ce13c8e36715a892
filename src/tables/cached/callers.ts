import { createDeadlineError } from "../../base/caller.js";
import type { Clock } from "../../base/clock.js";
import type { CacheCallers } from "../../cache/loading-cache.js";
import type { Probe } from "../../model/probe.js";
import type { ReadOptions } from "../../model/table.js";

/** Describes the callers of some of a probe's slots to the cache. Position `i` is the slot `slots[i]`. */
export function createCacheCallers(
  table: string,
  { findCaller }: Probe,
  slots: readonly number[],
  { deadline }: ReadOptions,
  clock: Clock,
): CacheCallers | undefined {
  if (findCaller === undefined) return undefined;
  return {
    findReader: (position) => ({ caller: findCaller(slots[position]!), deadline }),
    startTimeout:
      deadline &&
      ((onTimeout) => clock.after(deadline.atMs - clock.now(), () => onTimeout(createDeadlineError(table, deadline)))),
  };
}
