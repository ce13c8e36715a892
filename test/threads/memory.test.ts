import { expect, test } from "vitest";
import { MemoryBudget } from "../../src/base/memory-budget.js";

const MB = 2 ** 20;

test("limits.memory is for all threads together", () => {
  const accounts = MemoryBudget.accountsFor(2);
  const [first, second] = [0, 1].map((thread) => new MemoryBudget(3 * MB, accounts, thread));
  first.take(2 * MB);
  second.take(MB);
  expect(() => second.take(1)).toThrow("Tables need more than limits.memory (3MB).");
  first.give(2 * MB);
  expect([first.freeBytes, second.freeBytes]).toEqual([2 * MB, 2 * MB]);
});

test("one thread may take memory from another thread's cache, which then shrinks", () => {
  const accounts = MemoryBudget.accountsFor(2);
  const [first, second] = [0, 1].map((thread) => new MemoryBudget(3 * MB, accounts, thread));
  const cache = {
    sizeBytes: 3 * MB,
    evict(bytes) {
      cache.sizeBytes -= bytes;
      second.give(bytes);
    },
  };
  second.addCache(cache);
  second.charge(cache.sizeBytes);
  first.take(2 * MB);
  expect(() => first.take(2 * MB)).toThrow("Tables need more than limits.memory (3MB).");
  second.shrinkCaches();
  expect([cache.sizeBytes, first.freeBytes]).toEqual([MB, 0]);
});
