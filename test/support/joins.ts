import { expect } from "vitest";
import { start } from "./app.js";

/** Runs a join to its end. `sides` are in place of its inputs. */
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

/** Results by the ids of their events, sorted, with retractions applied. It throws if one retracts what is not there. */
export function netOf(results) {
  const idsOf = (side) => (Array.isArray(side) ? side.map(({ id }) => id).sort() : (side?.id ?? null));
  const counts = new Map();
  for (const { left, right, key, window, _op } of results) {
    const text = textOf({ k: key, l: idsOf(left), r: idsOf(right), ...window });
    counts.set(text, (counts.get(text) ?? 0) + (_op === "delete" ? -1 : 1));
    if (counts.get(text) < 0) throw new Error(`${text} was retracted, and had not been given.`);
  }
  return [...counts].flatMap(([text, count]) => Array(count).fill(text)).sort();
}

export const textOf = ({ k, l, r, start, end }) => JSON.stringify({ k, l, r, start, end });
