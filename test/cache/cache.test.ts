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
  expect(loadAll.mock.calls.map(([keys]) => keys)).toEqual([["b", "none", "a"], ["c"]]);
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

test("get takes a loader of its own, which concurrent reads of the key share", async () => {
  const cache = createCache({ loadAll: (keys) => keys.map((key) => [key, "shared"]) });
  const load = vi.fn(async (key) => `own ${key}`);
  const values = await Promise.all([cache.get(1), cache.get(2, load), cache.get(2, load), cache.get(2), cache.get(3)]);
  expect([values, load.mock.calls.length]).toEqual([["shared", "own 2", "own 2", "own 2", "shared"], 1]);
  expect(await Promise.all([4].map(cache.get))).toEqual(["shared"]);
});

test("expireAfter gives each value its own life, which expireAfterWrite caps", async () => {
  const clock = new ManualClock();
  const cache = createCache({ clock, expireAfter: (value) => value, expireAfterWrite: "1m" });
  for (const life of ["1s", "10s", "1h", 0]) cache.put(life, life);
  const listAfter = (duration) => clock.advance(duration).then(() => Array.from(cache.entries(), ([key]) => key));
  expect([await listAfter(999), await listAfter(1), await listAfter("9s"), await listAfter("50s")]).toEqual([
    ["1h", "10s", "1s"],
    ["1h", "10s"],
    ["1h"],
    [],
  ]);
});

test("a value whose expireAfter fails is served but not cached", async () => {
  const warnings = catchWarnings();
  const cache = createCache({ load: () => 1, expireAfter: () => "soon" });
  expect([await cache.get("a"), cache.getIfPresent("a")]).toEqual([1, undefined]);
  expect(warnings()).toEqual([
    "A value was not cached, because expireAfter failed: it must return a duration such as 250ms, 5s, 10m, 4h or 7d.",
  ]);
});

test("entries leaves out cached misses, and is not a use", async () => {
  const cache = createCache({ load: (key) => (key === "none" ? null : key) });
  for (const key of ["a", "none", "b", "a"]) await cache.get(key);
  expect([...cache.entries(), ...cache.entries()].join(" ")).toBe("a,a b,b a,a b,b");
  expect(cache.stats().hits).toBe(1);
});

test("concurrency bounds the loads that run at once", async () => {
  const finishers = [];
  const cache = createCache({
    concurrency: 2,
    load: (key) => new Promise((resolve) => finishers.push(() => resolve(key))),
  });
  const values = Promise.all([cache.get(1), cache.get(2), cache.get(3)]);
  await settle();
  expect(finishers).toHaveLength(2);
  finishers[0]();
  await settle();
  for (const finish of finishers.slice(1)) finish();
  expect(await values).toEqual([1, 2, 3]);
});

test("timeout aborts a load's signal, fails its callers, and frees its place", async () => {
  const signals = [];
  const load = (key, signal) => (signals.push(signal) === 1 ? new Promise(() => {}) : key);
  const cache = createCache({ concurrency: 1, timeout: "20ms", load });
  const [first, second] = [cache.get(1), cache.get(2)];
  await expect(first).rejects.toMatchObject({
    name: "TimeoutError",
    message: "The load took more than 20ms (timeout).",
  });
  expect([await second, await cache.get(1), signals.map(({ aborted }) => aborted)]).toEqual([
    2,
    1,
    [true, false, false],
  ]);
});
