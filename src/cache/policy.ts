/** A cache's bounds and ages. `Infinity` turns one off. */
export interface CachePolicy {
  readonly maximumSize: number;
  readonly maximumBytes: number;
  readonly expireAfterWriteMs: number;
  readonly expireAfterAccessMs: number;
  readonly expireMissingAfterMs: number;
  readonly refreshAfterWriteMs: number;
  /** How long a value is kept after it has expired, in case its load fails. */
  readonly staleIfErrorMs: number;
}

/** The options that `createCache` and a table's `cache` share, in bytes and milliseconds. */
export interface CacheSettings {
  readonly maximumSize?: number | undefined;
  readonly maximumBytes?: number | undefined;
  readonly expireAfterWrite?: number | undefined;
  readonly expireAfterAccess?: number | undefined;
  readonly expireMissingAfter?: number | undefined;
  readonly refreshAfterWrite?: number | undefined;
  readonly staleIfError?: number | undefined;
}

export const DEFAULT_MAXIMUM_SIZE = 100_000;
const DEFAULT_MISSING_MS = 60_000;

/** A Map holds 2^24 entries. Deleted entries count too until it is rebuilt, which happens when it is half full. */
const MAX_ENTRIES = 2 ** 23 - 1;

export function resolveCachePolicy(settings: CacheSettings): CachePolicy {
  const expireAfterWriteMs = settings.expireAfterWrite ?? Infinity;
  return {
    maximumSize: Math.min(settings.maximumSize ?? DEFAULT_MAXIMUM_SIZE, MAX_ENTRIES),
    maximumBytes: settings.maximumBytes ?? Infinity,
    expireAfterWriteMs,
    expireAfterAccessMs: settings.expireAfterAccess ?? Infinity,
    // A user who wants values no older than a second does not want misses that are a minute old.
    expireMissingAfterMs: settings.expireMissingAfter ?? Math.min(DEFAULT_MISSING_MS, expireAfterWriteMs),
    refreshAfterWriteMs: settings.refreshAfterWrite ?? Infinity,
    staleIfErrorMs: settings.staleIfError ?? 0,
  };
}
