import { appendFileSync } from "node:fs";
import fc from "fast-check";

/**
 * Checks a property, which fails by throwing, on cases generated from one seed, so that a run can be repeated. SEED
 * picks another seed, and RUNS multiplies the number of cases. That number is appended to the file COUNT_FILE, if set.
 */
export async function forAll(cases, arbitraries, property) {
  const { SEED = 1, RUNS = 1, COUNT_FILE } = process.env;
  const check = fc.asyncProperty(...arbitraries, async (...values) => void (await property(...values)));
  const numRuns = Math.ceil(cases * RUNS);
  await fc.assert(check, { seed: Number(SEED), numRuns });
  if (COUNT_FILE !== undefined) appendFileSync(COUNT_FILE, `${numRuns}\n`);
}
