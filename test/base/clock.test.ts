import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { createSystemClock } from "../../src/base/clock.js";
import { inline, start } from "../support/app.js";
import { ManualClock } from "../support/clock.js";

const HOUR_MS = 3_600_000;

describe("the system's clock", () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());
  const step = (ms) => vi.setSystemTime(Date.now() + ms);

  test("wall time follows a step either way, and elapsed time counts a suspend but never decreases", () => {
    const clock = createSystemClock();
    const [wallMs, beganMs] = [clock.wallTime(), clock.now()];
    const elapsed = () => [clock.wallTime() - wallMs, clock.now() - beganMs];
    step(8 * HOUR_MS);
    expect(elapsed()).toEqual([8 * HOUR_MS, 8 * HOUR_MS]);
    step(-9 * HOUR_MS);
    vi.advanceTimersByTime(5);
    expect(elapsed()).toEqual([5 - HOUR_MS, 8 * HOUR_MS + 5]);
  });

  test("a long timer fires soon after a suspend that has passed its time, and otherwise on time", () => {
    const clock = createSystemClock();
    const fired = [];
    for (const hours of [1, 1000]) clock.after(hours * HOUR_MS, () => fired.push(hours));
    step(2 * HOUR_MS);
    vi.advanceTimersByTime(30_001);
    expect(fired).toEqual([1]);
    vi.advanceTimersByTime(998 * HOUR_MS - 30_002);
    expect(fired).toEqual([1]);
    vi.advanceTimersByTime(1);
    expect(fired).toEqual([1, 1000]);
  });
});

test("maxFuture and loadedAt go by the wall clock", async () => {
  const clock = Object.assign(new ManualClock(), { stepMs: 24 * HOUR_MS });
  const steps = [{ lookup: "t", by: "k", asOf: { field: "ts", maxFuture: "1m" } }];
  const { pipeline, tableStats } = await start({
    tables: { t: inline([{ id: 1, ts: 0 }], { version: "ts" }) },
    steps,
    clock,
  });
  expect((await pipeline.enrich({ k: 1, ts: 24 * HOUR_MS })).t).toEqual({ id: 1, ts: 0 });
  expect(tableStats().loadedAt).toBe("1970-01-02T00:00:00.000Z");
});
