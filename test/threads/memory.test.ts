import { expect, test } from "vitest";
import { MemoryBudget } from "../../src/base/memory-budget.js";

const MB = 2 ** 20;

test("limits.memory is for all threads together", () => {
  const accounts = MemoryBudget.createAccounts(2);
  const [first, second] = [0, 1].map((thread) => new MemoryBudget(3 * MB, accounts, thread));
  first.reserve(2 * MB);
  second.reserve(MB);
  expect(() => second.reserve(1)).toThrow("Tables need more than limits.memory (3MB).");
  first.release(2 * MB);
  expect([first.freeBytes, second.freeBytes]).toEqual([2 * MB, 2 * MB]);
});

test("one thread may take memory from another thread's cache, which then shrinks", () => {
  const accounts = MemoryBudget.createAccounts(2);
  const [first, second] = [0, 1].map((thread) => new MemoryBudget(3 * MB, accounts, thread));
  const cache = {
    sizeBytes: 3 * MB,
    evict(bytes) {
      cache.sizeBytes -= bytes;
      second.release(bytes);
    },
  };
  second.addCache(cache);
  second.charge(cache.sizeBytes);
  first.reserve(2 * MB);
  expect(() => first.reserve(2 * MB)).toThrow("Tables need more than limits.memory (3MB).");
  second.shrinkCaches();
  expect([cache.sizeBytes, first.freeBytes]).toEqual([MB, 0]);
});
