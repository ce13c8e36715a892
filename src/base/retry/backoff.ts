/** Exponential backoff with jitter. */
export interface BackoffPolicy {
  readonly firstMs: number;
  readonly maxMs: number;
  /** Each wait is multiplied by a random factor between these two, so that replicas do not retry together. */
  readonly jitter: readonly [number, number];
}

/** Returns the wait before the next retry, given the number of earlier retries. `random` is from 0 up to 1. */
export function computeBackoffMs({ firstMs, maxMs, jitter }: BackoffPolicy, retries: number, random = 0): number {
  const [low, high] = jitter;
  return Math.min(firstMs * 2 ** retries, maxMs) * (low + (high - low) * random);
}
