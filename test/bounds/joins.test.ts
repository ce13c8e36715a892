import { expect, test } from "vitest";
import { bomb, run } from "./support.js";

const runJoin = (options, files, limits) => {
  const sideOf = (path) => ({
    input: { type: "file", path },
    by: "k",
    time: options.window && { field: "ts", unit: "ms" },
  });
  return { join: { left: sideOf("left.ndjson"), right: sideOf("right.ndjson"), ...options }, files, limits };
};
const EVENT = '{"k":1,"ts":0}\n';
const both = (text) => ({ "left.ndjson": text, "right.ndjson": text });

test("an event may be in 1,000 windows, and no more", async () => {
  const sliding = (size) => run(runJoin({ type: "window", window: { type: "sliding", size, slide: 1 } }, both(EVENT)));
  expect((await sliding(1000)).results).toHaveLength(1000);
  for (const size of [1001, "365d"])
    expect(await sliding(size)).toMatchObject({ code: 2, said: expect.stringContaining("size / 1000") });
});

test("state past limits.memory is an error that names it", async () => {
  const files = { "left.ndjson": EVENT, "right.ndjson": bomb(EVENT, '{"k":1,"ts":10}\n', EVENT) };
  expect(await run(runJoin({ type: "regular" }, files, { memory: "64MB" }))).toMatchObject({
    code: 1,
    said: expect.stringContaining("limits.memory (64MB)"),
  });
});

test("a window with more results than fit the heap gives them in pieces", async () => {
  const spec = runJoin({ type: "window", window: { type: "tumbling", size: 10 } }, both(EVENT.repeat(3000)));
  const { code, said } = await run(spec, [], "-o /dev/null --stats -");
  expect([code, JSON.parse(said).pipelines.p.out]).toEqual([0, 9_000_000]);
});
