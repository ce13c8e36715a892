// npm run simulate
import { availableParallelism } from "node:os";
import { pathToFileURL } from "node:url";
import { Command, Option } from "commander";
import { BUGS } from "./bugs.js";
import { buildSimulation } from "./build.js";
import { runSeeds, seedsFrom } from "./run.js";

const { seeds, from, seed, threads, plant } = new Command("npm run simulate --")
  .description("Runs whole pipelines through faults, each from one seed, and checks all that they do.")
  .option("--seeds <count>", "how many to run", Number, 1000)
  .option("--from <seed>", "the first", Number, 0)
  .option("--threads <count>", "how many at once", Number, availableParallelism())
  .option("--seed <seed>", "replay just this one, and print its history", Number)
  .addOption(new Option("--plant <bug>", "with a bug, to see it caught").choices(Object.keys(BUGS)))
  .parse()
  .opts();
const bug = BUGS[plant];

async function replay() {
  const { simulate } = await import(pathToFileURL(await buildSimulation(bug)));
  const { problem, counters } = await simulate(seed, console.log);
  return { failure: problem, counters };
}

const onSeed = (done) => done > from && (done - from) % 1000 === 0 && console.log(`Seed ${done} passes.`);
const { failure, counters } = await (seed === undefined
  ? runSeeds(seedsFrom(from, seeds), { bug, threads, onSeed })
  : replay());
console.table(Object.fromEntries(Object.entries(counters).sort()));
console.log(failure ?? (seed === undefined ? `All ${seeds} seeds pass.` : "It passes."));
process.exitCode = failure === undefined ? 0 : 1;
