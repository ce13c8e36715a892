import { findLastHealthyMs, hadFault } from "../world/fault-schedule.js";
import { world } from "../world/world.js";

/** The maximum lag of a table that follows a healthy topic. */
const LAG_MS = 1000;
/** A request may time out at each broker in turn, and the feed then backs off before it retries. */
const RECOVERY_MS = 40_000;
/** A fetch's timeout, and a little more. */
const SILENCE_MS = 8500;

/** The allowed answers of a table that follows a topic. */
export class ChangelogModel {
  constructor(
    private readonly store,
    private readonly options,
  ) {}

  mayBeDown({ host, fromMs, toMs }) {
    return hadFault([world.cluster.faults, host.faults], fromMs - RECOVERY_MS, toMs);
  }

  mayRefuse() {
    return false;
  }

  /** No row is fresh if the host has had no recent fetch response from its partition. */
  fresh(query) {
    const { host, key, asOfMs } = query;
    if (!this.#hasFetched(query, 0)) return [];
    const isWaitedFor = asOfMs !== undefined && this.options.version.idleTimeout === "1d";
    return isWaitedFor ? [this.store.rowsAt(key, Infinity, asOfMs)] : possibleInLog(this.store, query, host.startedMs);
  }

  stale(query) {
    const isRecent = this.#hasFetched(query, this.options.staleIfError ?? Infinity);
    return isRecent ? possibleInLog(this.store, query, query.host.startedMs) : [];
  }

  #hasFetched({ host, key, fromMs, toMs }, graceMs) {
    const { deliveries } = world.cluster.topics.get(this.store.name)[this.store.traits.partitionOf(key)];
    const sinceMs = fromMs - SILENCE_MS - graceMs;
    return deliveries.get(host)?.at(-1).atMs > sinceMs || hadFault([host.faults], sinceMs, toMs);
  }
}

/** Returns the rows that a key has had in its topic since the host was last surely caught up, or since `minMs`. */
export function possibleInLog(store, { host, key, fromMs, asOfMs }, minMs) {
  const healthyMs = findLastHealthyMs([world.cluster.faults, host.faults], fromMs, RECOVERY_MS);
  const sinceMs = Math.max(healthyMs - LAG_MS, minMs - 1);
  const revisions = store.revisions.get(key);
  const counts = [...revisions.keys()].filter((i) => !(revisions[i + 1]?.fromMs <= sinceMs)).map((i) => i + 1);
  return counts.map((count) => store.rowsAt(key, count, asOfMs));
}
