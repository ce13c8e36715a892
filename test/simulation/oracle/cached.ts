import { hadFault } from "../world/fault-schedule.js";
import { possibleInLog } from "./changelog.js";

/** The circuit breaker stays open for a second after the last failure, and that state is trusted for one more. */
const BREAKER_MS = 2500;

/** The allowed answers of a table in lookup mode: only rows that its source has returned recently enough. */
export class CachedModel {
  constructor(
    private readonly store,
    private readonly options,
  ) {
    this.cache = options.cache || { expireAfterWrite: 0, expireMissingAfter: 0 };
  }

  mayBeDown({ host, fromMs, toMs }) {
    return hadFault([this.store.faults, host.faults], fromMs - this.options.requests.timeout - BREAKER_MS, toMs);
  }

  mayRefuse({ host, key, fromMs }) {
    const reads = this.store.historyWith(host).reads.get(key);
    return reads.some(({ count, deliveredMs }) => count === undefined && deliveredMs > fromMs);
  }

  fresh(query) {
    const { store, cache } = this;
    const { host, key, fromMs, asOfMs } = query;
    const feed = store.historyWith(host).feedChanges.findLast(({ atMs }) => atMs < fromMs);
    const isFollowed = cache.invalidate !== "source" || feed?.isUp;
    const isFresh = ({ rows, requestedMs, deliveredMs }) => {
      const lifeMs = rows.length === 0 && !store.traits.hasVersions ? cache.expireMissingAfter : cache.expireAfterWrite;
      return isFollowed ? deliveredMs + lifeMs > fromMs && !(requestedMs < feed?.atMs) : deliveredMs > fromMs;
    };
    const results = this.#findResults(query)
      .filter(isFresh)
      .map(({ rows }) => rows);
    // All versions up to an event's time have been written by then, so there is only one right answer.
    if (asOfMs !== undefined) return results.filter((rows) => rows === store.rowsAt(key, Infinity, asOfMs));
    if (cache.invalidate?.input === undefined) return results;
    const recent = possibleInLog(store, { ...query, fromMs: fromMs - this.options.requests.timeout }, -Infinity);
    return results.filter((rows) => recent.includes(rows));
  }

  stale(query) {
    const oldestMs = query.fromMs - this.cache.expireAfterWrite - (this.options.staleIfError ?? 0);
    const recent = this.#findResults(query).filter(({ deliveredMs }) => deliveredMs > oldestMs);
    return recent.map(({ rows }) => rows).filter((rows) => rows.length > 0);
  }

  /** Returns the source's results for the key that were requested since the key was last invalidated. */
  #findResults({ host, key, fromMs, asOfMs }) {
    const { reads, invalidations } = this.store.historyWith(host);
    const dropped = invalidations.findLast(({ atMs, names }) => atMs < fromMs && (names?.includes(key) ?? true));
    const oldestMs =
      fromMs - Math.max(this.cache.expireAfterWrite, this.cache.expireMissingAfter) - (this.options.staleIfError ?? 0);
    return reads
      .get(key)
      .filter(
        ({ count, requestedMs, deliveredMs }) =>
          deliveredMs > oldestMs && count !== undefined && !(requestedMs < dropped?.atMs),
      )
      .map(({ count, requestedMs, deliveredMs }) => ({
        requestedMs,
        deliveredMs,
        rows: this.store.rowsAt(key, count, asOfMs),
      }));
  }
}
