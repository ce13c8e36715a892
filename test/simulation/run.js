// Runs seeds on other threads, where a stand-in for Math.random disturbs nobody, and a loop without end can be stopped.
import { once } from "node:events";
import { pathToFileURL } from "node:url";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { buildSimulation } from "./build.js";

/** A seed takes a fraction of a second. */
const STUCK_AFTER_MS = 120_000;

if (!isMainThread && workerData?.bundle !== undefined) {
  const { simulate } = await import(pathToFileURL(workerData.bundle));
  parentPort.on("message", async (seed) => parentPort.postMessage(await simulate(seed)));
}

/** It stops at the first seed that fails, and gives `{ failure, digests, tally }`. `seeds` is an iterator. */
export async function runSeeds(seeds, { bug, threads = 1, onSeed = () => {} } = {}) {
  const bundle = await buildSimulation(bug);
  const outcome = { failure: undefined, digests: new Map(), tally: {} };
  const work = async (worker) => {
    for (const seed of seeds) {
      worker.postMessage(seed);
      const [{ problem, digest, tally = {} }] = await once(worker, "message", {
        signal: AbortSignal.timeout(STUCK_AFTER_MS),
      }).catch((error) => [{ problem: error.name === "AbortError" ? "It spins within one turn." : error.stack }]);
      outcome.digests.set(seed, digest);
      for (const [name, count] of Object.entries(tally)) outcome.tally[name] = (outcome.tally[name] ?? 0) + count;
      if (problem !== undefined)
        outcome.failure ??= `Seed ${seed} fails. npm run simulate -- --seed ${seed}\n${problem}`;
      if (outcome.failure !== undefined) break;
      onSeed(seed);
    }
    await worker.terminate();
  };
  await Promise.all(
    Array.from({ length: threads }, () => work(new Worker(new URL(import.meta.url), { workerData: { bundle } }))),
  );
  return outcome;
}

export const seedsFrom = (first, count) => Array.from({ length: count }, (_, i) => first + i).values();
