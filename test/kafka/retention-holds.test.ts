import { expect, test } from "vitest";
import { findLowestWatermark } from "../../src/base/time/watermark.js";
import { RetentionHold, StepWatermarks } from "../../src/engine/retention-holds.js";
import { ManualClock } from "../support/clock.js";

test("each partition of an input retains history, until it is idle or revoked", async () => {
  const [clock, readers] = [new ManualClock(), new Set()];
  const reading = new StepWatermarks({ maxDelay: 0, idleTimeout: 10_000 }, [readers]);
  const partitions = new Map([0, 1, 2].map((partition) => [partition, { isCaughtUp: partition === 0 }]));
  const input = { read: () => new Promise(() => {}), partitions: () => partitions };
  new RetentionHold(new Map([[0, reading]]), clock).watch(input).read(1);
  const slowest = (wait) => clock.advance(wait).then(() => findLowestWatermark(readers, clock.now()));
  reading.findWatermark(1).observe(100);
  reading.findWatermark(2).observe(200);
  expect([await slowest("9s"), await slowest("20s")]).toEqual([-Infinity, 100]);
  partitions.delete(1);
  expect(await slowest("1s")).toBe(200);
});
