import { wasBad } from "../world/weather.js";
import { possibleInLog } from "./changelog.js";

/** After its last failure the breaker holds requests back for a second, and is trusted for one more. */
const BREAKER_MS = 2500;

/** What a table in lookup mode may say: only what a reply has told it, lately enough. */
export class CachedWitness {
  constructor(
    private readonly store,
    private readonly options,
  ) {
    this.cache = options.cache || { expireAfterWrite: 0, expireMissingAfter: 0 };
  }

  mayBeDown({ host, fromMs, toMs }) {
    return wasBad([this.store.weather, host.weather], fromMs - this.options.requests.timeout - BREAKER_MS, toMs);
  }

  mayRefuse({ host, key, fromMs }) {
    const reads = this.store.dealingsWith(host).reads.get(key);
    return reads.some(({ count, deliveredMs }) => count === undefined && deliveredMs > fromMs);
  }

  fresh(asking) {
    const { store, cache } = this;
    const { host, key, fromMs, asOfMs } = asking;
    const feed = store.dealingsWith(host).feedChanges.findLast(({ atMs }) => atMs < fromMs);
    const isFollowed = cache.invalidate !== "source" || feed?.isUp;
    const isFresh = ({ rows, askedMs, deliveredMs }) => {
      const lifeMs = rows.length === 0 && !store.traits.hasVersions ? cache.expireMissingAfter : cache.expireAfterWrite;
      return isFollowed ? deliveredMs + lifeMs > fromMs && !(askedMs < feed?.atMs) : deliveredMs > fromMs;
    };
    const told = this.#told(asking)
      .filter(isFresh)
      .map(({ rows }) => rows);
    // All versions up to an event's time have been written by then, so there is only one right answer.
    if (asOfMs !== undefined) return told.filter((rows) => rows === store.rowsAt(key, Infinity, asOfMs));
    if (cache.invalidate?.input === undefined) return told;
    const lately = possibleInLog(store, { ...asking, fromMs: fromMs - this.options.requests.timeout }, -Infinity);
    return told.filter((rows) => lately.includes(rows));
  }

  stale(asking) {
    const oldestMs = asking.fromMs - this.cache.expireAfterWrite - (this.options.staleIfError ?? 0);
    const usable = this.#told(asking).filter(({ rows, deliveredMs }) => rows.length > 0 && deliveredMs > oldestMs);
    return usable.map(({ rows }) => rows);
  }

  /** The replies with the key that were asked for since it was last invalidated. */
  #told({ host, key, fromMs, asOfMs }) {
    const { reads, invalidations } = this.store.dealingsWith(host);
    const dropped = invalidations.findLast(({ atMs, names }) => atMs < fromMs && (names?.includes(key) ?? true));
    const oldestMs =
      fromMs - Math.max(this.cache.expireAfterWrite, this.cache.expireMissingAfter) - (this.options.staleIfError ?? 0);
    return reads
      .get(key)
      .filter(
        ({ count, askedMs, deliveredMs }) =>
          deliveredMs > oldestMs && count !== undefined && !(askedMs < dropped?.atMs),
      )
      .map(({ count, askedMs, deliveredMs }) => ({
        askedMs,
        deliveredMs,
        rows: this.store.rowsAt(key, count, asOfMs),
      }));
  }
}
