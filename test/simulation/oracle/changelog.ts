import { lastSettled, wasBad } from "../world/weather.js";
import { world } from "../world/world.js";

/** How far a table that follows a healthy topic may be behind it. */
const LAG_MS = 1000;
/** A request may time out at each broker in turn, and a feed then waits before it tries again. */
const RECOVERY_MS = 40_000;
/** A fetch's timeout, and a little more. */
const SILENCE_MS = 8500;

/** What a table that follows a topic may say. */
export class ChangelogWitness {
  constructor(
    private readonly store,
    private readonly options,
  ) {}

  mayBeDown({ host, fromMs, toMs }) {
    return wasBad([world.cluster.weather, host.weather], fromMs - RECOVERY_MS, toMs);
  }

  mayRefuse() {
    return false;
  }

  /** Nothing is fresh from a partition that has not been heard from. */
  fresh(asking) {
    const { host, key, asOfMs } = asking;
    if (!this.#isHeard(asking, 0)) return [];
    const isWaitedFor = asOfMs !== undefined && this.options.version.idleTimeout === "1d";
    return isWaitedFor ? [this.store.rowsAt(key, Infinity, asOfMs)] : possibleInLog(this.store, asking, host.bornMs);
  }

  stale(asking) {
    const isRecent = this.#isHeard(asking, this.options.staleIfError ?? Infinity);
    return isRecent ? possibleInLog(this.store, asking, asking.host.bornMs) : [];
  }

  #isHeard({ host, key, fromMs, toMs }, graceMs) {
    const { deliveries } = world.cluster.topics.get(this.store.name)[this.store.traits.partitionOf(key)];
    const sinceMs = fromMs - SILENCE_MS - graceMs;
    return deliveries.get(host)?.at(-1).atMs > sinceMs || wasBad([host.weather], sinceMs, toMs);
  }
}

/** The rows that a key has had in its topic, from when the host was last sure to be up to date, but not before `leastMs`. */
export function possibleInLog(store, { host, key, fromMs, asOfMs }, leastMs) {
  const settledMs = lastSettled([world.cluster.weather, host.weather], fromMs, RECOVERY_MS);
  const sinceMs = Math.max(settledMs - LAG_MS, leastMs - 1);
  const revisions = store.revisions.get(key);
  const counts = [...revisions.keys()].filter((i) => !(revisions[i + 1]?.fromMs <= sinceMs)).map((i) => i + 1);
  return counts.map((count) => store.rowsAt(key, count, asOfMs));
}
