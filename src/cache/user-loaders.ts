import pLimit from "p-limit";
import { withoutCallerContext } from "../base/async-context.js";
import { systemClock } from "../base/clock.js";
import { ConfigError } from "../base/errors.js";
import { describeKind } from "../base/json.js";
import { formatDuration } from "../base/units.js";
import type { BatchLoader } from "./load.js";
import type { CacheOptions, KeyLoader, LoadLimits } from "./options.js";

const DEFAULT_BATCH_SIZE = 500;

/** Turns a user's functions into loaders. All loaders of one cache share its `concurrency` and `timeout`. */
export class UserLoaders {
  readonly #schedule: BatchLoader<unknown, unknown>["schedule"];

  constructor(private readonly limits: LoadLimits) {
    const limit = limits.concurrency === undefined ? undefined : pLimit(limits.concurrency);
    this.#schedule = limit ? (run) => void limit(run) : (run) => queueMicrotask(run);
  }

  wrapLoad<K, V>(load: KeyLoader<K, V> | undefined): BatchLoader<K, V> {
    return {
      batchSize: 1,
      schedule: this.#schedule,
      load: async ([key]) => {
        if (load === undefined) throw new ConfigError("This cache cannot load. Give it load or loadAll.");
        return [(await this.#callWithTimeout((signal) => load(key!, signal))) ?? undefined];
      },
    };
  }

  wrapLoadAll<K, V>(
    loadAll: NonNullable<CacheOptions<K, V>["loadAll"]>,
    batchSize = DEFAULT_BATCH_SIZE,
  ): BatchLoader<K, V> {
    return {
      batchSize,
      schedule: this.#schedule,
      load: async (keys) => {
        const given = await this.#callWithTimeout((signal) => withoutCallerContext(() => loadAll([...keys], signal)));
        const values = toMap<K, V | undefined | null>(given);
        return keys.map((key) => values.get(key) ?? undefined);
      },
    };
  }

  /** Calls a user's function, and settles by the timeout even if the function ignores its signal. */
  #callWithTimeout<Result>(call: (signal: AbortSignal) => Result | PromiseLike<Result>): Result | PromiseLike<Result> {
    const { timeout } = this.limits;
    const controller = new AbortController();
    if (timeout === undefined) return call(controller.signal);
    return new Promise((resolve, reject) => {
      const cancel = systemClock.after(timeout, () => {
        const error = new DOMException(`The load took more than ${formatDuration(timeout)} (timeout).`, "TimeoutError");
        reject(error);
        controller.abort(error);
      });
      (async () => call(controller.signal))().then(resolve, reject).finally(cancel);
    });
  }
}

/** Converts the result of `loadAll`. A list of bare values is rejected, since every key would read as a miss. */
function toMap<K, V>(given: unknown): ReadonlyMap<K, V> {
  if (given instanceof Map) return given;
  const pairs = Symbol.iterator in Object(given) ? [...(given as Iterable<unknown>)] : undefined;
  if (pairs?.every((pair) => Array.isArray(pair) && pair.length === 2)) return new Map(pairs as [K, V][]);
  throw new TypeError(`loadAll must return a Map or [key, value] pairs, and returned ${describeKind(given)}.`);
}
