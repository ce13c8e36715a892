import { expect } from "vitest";
import { start } from "./app.js";

/** Runs a join to its end. `left` and `right` replace its inputs. */
export async function runJoin({ left, right, ...spec }) {
  const { pipeline, stats, warnings } = await start(spec);
  const [results, rejects] = [[], []];
  for await (const result of pipeline.run({ left, right, onReject: (reject) => rejects.push(reject) }))
    results.push(result);
  expect(stats()).toMatchObject({
    pending: 0,
    in: stats().processed + stats().filtered + stats().rejected,
    out: results.length,
  });
  return { results, rejects, stats: stats(), warnings };
}
