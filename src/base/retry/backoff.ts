/** Exponential backoff with jitter. */
export interface BackoffPolicy {
  readonly firstMs: number;
  readonly maxMs: number;
  /** Each wait is multiplied by a random factor between these two, so that replicas do not retry together. */
  readonly jitter: readonly [number, number];
}

/** Returns the wait after so many earlier retries. `chance` is from 0 up to 1. */
export function computeBackoffMs(
  { firstMs, maxMs, jitter: [a, b] }: BackoffPolicy,
  retries: number,
  chance = 0,
): number {
  return Math.min(firstMs * 2 ** retries, maxMs) * (a + (b - a) * chance);
}
