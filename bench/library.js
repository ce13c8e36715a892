// Runs the job through the library. Usage: library.js CONFIG VIEWS OUT enrich|enrichAll|run EVENTS
// The events are already objects, and only some results are written out, so that only the library is timed.
import { readFileSync, writeFileSync } from "node:fs";
import { open } from "../dist/index.js";

const DISTINCT = 50_000;
const BATCH_SIZE = 1000;
const [config, path, out, method, count] = process.argv.slice(2);
const events = Number(count);
const views = readFileSync(path, "utf8")
  .split("\n", Math.min(events, DISTINCT))
  .map((line) => JSON.parse(line));
const app = await open(config);
const pipeline = app.pipeline("p");
const kept = [];
let done = 0;
const take = (result) => ++done <= views.length / 10 && kept.push(JSON.stringify(result));

function* batches() {
  for (let at = 0; at < events; at += BATCH_SIZE)
    yield Array.from({ length: Math.min(BATCH_SIZE, events - at) }, (_, i) => views[(at + i) % views.length]);
}

const METHODS = {
  async enrich() {
    for (const batch of batches()) (await Promise.all(batch.map((view) => pipeline.enrich(view)))).forEach(take);
  },
  async enrichAll() {
    for (const batch of batches()) (await pipeline.enrichAll(batch)).forEach(take);
  },
  async run() {
    async function* all() {
      for (const batch of batches()) yield* batch;
    }
    for await (const result of pipeline.run(all())) take(result);
  },
};

await METHODS[method]();
await app.close();
if (done !== events) throw new Error(`${method} gave ${done} of ${events} results.`);
writeFileSync(out, `${kept.join("\n")}\n`);
