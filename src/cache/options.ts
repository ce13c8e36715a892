// The options of `createCache`. They are checked by hand, so that importing the cache loads no schema library.
import type { Clock } from "../base/clock.js";
import { ConfigError } from "../base/errors.js";
import { isObject } from "../base/json.js";
import { DURATION_FORM, type Duration, parseDuration, parseSize, SIZE_FORM, type Size } from "../base/units.js";
import { suggest } from "../base/wording.js";
import type { Removal } from "./loading-cache.js";
import type { CacheSettings } from "./policy.js";

type Awaitable<Value> = Value | PromiseLike<Value>;

/** Returns a key's value, or `undefined` or `null` if it has none. The signal aborts at the cache's `timeout`. */
export type KeyLoader<K, V> = (key: K, signal: AbortSignal) => Awaitable<V | undefined | null>;

export interface CacheOptions<K, V> {
  /** Loads one key. Errors reach the callers, and are not cached. */
  readonly load?: KeyLoader<K, V>;
  /** Loads the keys requested within one tick, in place of `load`. A key that it leaves out has no value. */
  readonly loadAll?: (keys: K[], signal: AbortSignal) => Awaitable<Iterable<readonly [K, V | undefined | null]>>;
  /** The maximum number of keys in one call of `loadAll`. Default 500. */
  readonly batchSize?: number;
  /** The maximum number of loads that run at once. The others wait their turn. Default no limit. */
  readonly concurrency?: number;
  /** How long a load may take once it has started. Its callers then get a `TimeoutError`. Default no limit. */
  readonly timeout?: Duration;
  /** The maximum number of entries. The least recently used is evicted first. Default 100,000. */
  readonly maximumSize?: number;
  /** The maximum number of bytes, as `sizeOf` counts them. Default no limit. */
  readonly maximumBytes?: Size;
  /** Returns a value's size in bytes. Default: the length of a string or a buffer, or else of the value's JSON. */
  readonly sizeOf?: (value: V, key: K) => number;
  /** How long a value lives after it is loaded or put. Default for ever. */
  readonly expireAfterWrite?: Duration;
  /** Returns how long one value lives after it is loaded or put. `expireAfterWrite` still caps that. */
  readonly expireAfter?: (value: V, key: K) => Duration;
  /** How long an entry lives after its last use. Default for ever. */
  readonly expireAfterAccess?: Duration;
  /** How long a miss is cached; 0 turns this off. Default a minute, or `expireAfterWrite` if that is less. */
  readonly expireMissingAfter?: Duration;
  /** The age at which a read still returns the old value, but also starts to load a new one. Default never. */
  readonly refreshAfterWrite?: Duration;
  /** Called for each value after it has left the cache. An error that it throws becomes a process warning. */
  readonly removalListener?: (removal: Removal<K, V>) => unknown;
  /** A monotonic clock in milliseconds, for tests. */
  readonly clock?: Pick<Clock, "now">;
}

export interface LoadLimits {
  readonly concurrency?: number | undefined;
  /** In milliseconds. */
  readonly timeout?: number | undefined;
}

/** A description of an option's valid values, and a parser that returns undefined for any other value. */
type OptionRule = readonly [form: string, read: (value: unknown) => unknown];

const atLeast = (min: number, value: number | undefined): number | undefined =>
  value !== undefined && value >= min ? value : undefined;
const wholeNumber = (min: number): OptionRule => [
  `a whole number, ${min} or more`,
  (value) => (Number.isInteger(value) ? atLeast(min, value as number) : undefined),
];
const DURATION: OptionRule = [DURATION_FORM, (value) => atLeast(0, parseDuration(value))];
const FUNCTION: OptionRule = ["a function", (value) => (typeof value === "function" ? value : undefined)];

const RULES: Record<keyof CacheOptions<unknown, unknown>, OptionRule> = {
  load: FUNCTION,
  loadAll: FUNCTION,
  batchSize: wholeNumber(1),
  concurrency: wholeNumber(1),
  timeout: [`${DURATION_FORM}, and more than 0`, (value) => atLeast(Number.MIN_VALUE, parseDuration(value))],
  maximumSize: wholeNumber(0),
  maximumBytes: [SIZE_FORM, (value) => atLeast(0, parseSize(value))],
  sizeOf: FUNCTION,
  expireAfterWrite: DURATION,
  expireAfter: FUNCTION,
  expireAfterAccess: DURATION,
  expireMissingAfter: DURATION,
  refreshAfterWrite: DURATION,
  removalListener: FUNCTION,
  clock: ["an object with now()", (value) => (isObject(value) && typeof value.now === "function" ? value : undefined)],
};

/** @throws ConfigError naming every option that is unknown or wrong. */
export function parseSettings(options: object): CacheSettings & LoadLimits {
  const settings: Record<string, unknown> = {};
  const problems: string[] = [];
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(RULES, name)) {
      problems.push(`${name} is not an option. ${suggest(name, Object.keys(RULES))}`);
    } else if (value !== undefined) {
      const [form, read] = RULES[name as keyof typeof RULES];
      settings[name] = read(value);
      if (settings[name] === undefined) problems.push(`${name} must be ${form}.`);
    }
  }
  if (problems.length > 0) throw new ConfigError(...problems);
  return settings;
}
