// Runs seeds on worker threads, where Math.random can safely be replaced and an endless loop can be stopped.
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

/** Runs the iterator `seeds` up to the first seed that fails, and returns `{ failure, digests, counters }`. */
export async function runSeeds(seeds, { bug, threads = 1, onSeed = () => {} } = {}) {
  const bundle = await buildSimulation(bug);
  const summary = { failure: undefined, digests: new Map(), counters: {} };
  const work = async (worker) => {
    for (const seed of seeds) {
      worker.postMessage(seed);
      const [{ problem, digest, counters = {} }] = await once(worker, "message", {
        signal: AbortSignal.timeout(STUCK_AFTER_MS),
      }).catch((error) => [{ problem: error.name === "AbortError" ? "It spins within one turn." : error.stack }]);
      summary.digests.set(seed, digest);
      for (const [name, count] of Object.entries(counters))
        summary.counters[name] = (summary.counters[name] ?? 0) + count;
      if (problem !== undefined)
        summary.failure ??= `Seed ${seed} fails. npm run simulate -- --seed ${seed}\n${problem}`;
      if (summary.failure !== undefined) break;
      onSeed(seed);
    }
    await worker.terminate();
  };
  await Promise.all(
    Array.from({ length: threads }, () => work(new Worker(new URL(import.meta.url), { workerData: { bundle } }))),
  );
  return summary;
}

export const seedsFrom = (first, count) => Array.from({ length: count }, (_, i) => first + i).values();
