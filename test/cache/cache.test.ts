import { expect, onTestFinished, test, vi } from "vitest";
import { createCache } from "../../src/cache/index.js";
import { ManualClock, settle } from "../support/clock.js";

function catchWarnings() {
  const emit = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => emit.mockRestore());
  return () => emit.mock.calls.map(([message]) => message);
}

test("a key has one load, however many ask for it", async () => {
  const load = vi.fn(async (key) => key * 2);
  const cache = createCache({ load });
  expect(await Promise.all([cache.get(1), cache.get(1), cache.getAll([1])])).toEqual([2, 2, new Map([[1, 2]])]);
  expect(load).toHaveBeenCalledTimes(1);
  expect(cache.stats()).toMatchObject({ hits: 0, misses: 3, loads: 1, hitRate: 0 });
});

test("loadAll gets the keys of one tick together, in batches, and only those that are not cached", async () => {
  const loadAll = vi.fn((keys) => keys.filter((key) => key !== "none").map((key) => [key, key.toUpperCase()]));
  const cache = createCache({ loadAll, batchSize: 3 });
  cache.put("z", "cached");
  const [all, one] = await Promise.all([cache.getAll(["b", "z", "none", "a", "b"]), cache.get("c")]);
  expect([...all, one]).toEqual([["b", "B"], ["z", "cached"], ["a", "A"], "C"]);
  expect(loadAll.mock.calls).toEqual([[["b", "none", "a"]], [["c"]]]);
});

test("an error reaches every caller and is never cached", async () => {
  const load = vi.fn().mockRejectedValueOnce(new Error("down")).mockResolvedValue("up");
  const cache = createCache({ load });
  const outcomes = await Promise.allSettled([cache.get(1), cache.getAll([1])]);
  expect(outcomes.map(({ reason }) => reason.message)).toEqual(["down", "down"]);
  expect(await cache.get(1)).toBe("up");
});

test("an invalidation beats a load in flight", async () => {
  const loads = [];
  const cache = createCache({ load: () => new Promise((resolve) => loads.push(resolve)) });
  const before = cache.get(1);
  await settle();
  cache.invalidate(1);
  const after = cache.get(1);
  await settle();
  loads[1]("new");
  loads[0]("old");
  expect([await before, await after, cache.getIfPresent(1)]).toEqual(["old", "new", "new"]);
});

test("the removal listener is called for each of the four causes", async () => {
  const clock = new ManualClock();
  const heard = [];
  const removalListener = ({ key, value, cause }) => heard.push(`${key}=${value} ${cause}`);
  const cache = createCache({ maximumSize: 2, expireAfterWrite: "1m", clock, removalListener });
  for (const [key, value] of ["a1", "a2", "b1", "c1"]) cache.put(key, value);
  cache.invalidateAll(["b"]);
  await clock.advance("1m");
  cache.cleanUp();
  expect(heard).toEqual(["a=1 replaced", "a=2 size", "b=1 explicit", "c=1 expired"]);
  expect(cache.stats().removals).toEqual({ explicit: 1, replaced: 1, expired: 1, size: 1 });
});

test("a miss is remembered for no longer than a value, unless expireMissingAfter says so", async () => {
  const clock = new ManualClock();
  const load = vi.fn(() => null);
  const cache = createCache({ load, expireAfterWrite: "5s", clock });
  await cache.get(1);
  await clock.advance("4999ms");
  await cache.get(1);
  expect(load).toHaveBeenCalledTimes(1);
  await clock.advance("1ms");
  await cache.get(1);
  expect(load).toHaveBeenCalledTimes(2);
});

test("a listener may use the cache, and may throw", () => {
  const warnings = catchWarnings();
  const cache = createCache({
    removalListener({ key }) {
      cache.put(`was ${key}`, true);
      throw new Error("oops");
    },
  });
  cache.put("a", true);
  cache.invalidate("a");
  expect(cache.getIfPresent("was a")).toBe(true);
  expect(warnings()).toEqual(["A removalListener threw: oops"]);
});

test("a value that sizeOf cannot measure is served but not cached", async () => {
  const warnings = catchWarnings();
  const cache = createCache({ load: () => "value", maximumBytes: "1KB", sizeOf: () => Number.NaN });
  expect([await cache.get(1), cache.stats().size]).toEqual(["value", 0]);
  expect(warnings()).toEqual(["A value was not cached, because sizeOf failed: it returned NaN."]);
});

test("misuse gets a clear error", async () => {
  expect(() => createCache({ maxSize: 1, expireAfterWrite: "soon", refreshAfter: 1 })).toThrow(
    /^maxSize is not an option\. .*\nexpireAfterWrite must be a duration .*\n.*Did you mean "refreshAfterWrite"\?$/,
  );
  expect(() => createCache().put(1, undefined)).toThrow("Cannot put undefined. Use invalidate instead.");
  await expect(createCache().get(1)).rejects.toThrow("This cache cannot load. Give it load or loadAll.");
  await expect(createCache({ loadAll: (keys) => keys }).get(1)).rejects.toThrow(
    "loadAll must return a Map or [key, value] pairs, and returned an array.",
  );
});
