import { appendFileSync } from "node:fs";
import fc from "fast-check";

/**
 * Checks a property, which fails by throwing, on generated cases. They come from one seed, so a run can be repeated.
 * SEED picks another, and RUNS multiplies the number of cases. If TALLY names a file, that number is added to it.
 */
export async function forAll(cases, arbitraries, property) {
  const { SEED = 1, RUNS = 1, TALLY } = process.env;
  const check = fc.asyncProperty(...arbitraries, async (...values) => void (await property(...values)));
  const numRuns = Math.ceil(cases * RUNS);
  await fc.assert(check, { seed: Number(SEED), numRuns });
  if (TALLY !== undefined) appendFileSync(TALLY, `${numRuns}\n`);
}
