// Loads a table, reloads it from two versions in turn while looking rows up, and prints what it saw as JSON.
import { renameSync, symlinkSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { open } from "../dist/index.js";

const { versions, options, rows, reloads, state } = JSON.parse(process.argv[2]);
const path = join(dirname(versions[0]), `current-${basename(versions[0])}`);
const BATCH = 20;
const seen = { lookups: 0, mixed: 0, megabytes: {} };
const waitsMs = [];

function publish(count) {
  symlinkSync(versions[count % versions.length], `${path}.new`);
  renameSync(`${path}.new`, path);
}

/** Looks up keys from all over the table, including the last row's. */
async function lookUp() {
  const ids = Array.from({ length: BATCH }, (_, i) => (i === 0 ? rows : 1 + Math.floor(Math.random() * rows)));
  const results = await app.pipeline().enrichAll(ids.map((id) => ({ id })));
  if (results.some(({ id, t }) => t?.id !== id)) throw new Error("A lookup found the wrong row.");
  if (new Set(results.map(({ t }) => t.brand[0])).size > 1) seen.mixed++;
  seen.lookups++;
}

/** A batch is due every millisecond, and its wait counts from then until it is answered. */
async function lookUpDuring(work) {
  let isDone = false;
  const done = work.finally(() => {
    isDone = true;
  });
  while (!isDone) {
    const dueMs = performance.now() + 1;
    await sleep(1);
    await lookUp();
    waitsMs.push(performance.now() - dueMs);
  }
  await done;
}

/** The peak is the process's highest memory so far, including garbage that had not yet been collected. */
async function noteMemory(count) {
  const peak = process.resourceUsage().maxRSS / 1024;
  await sleep(10);
  globalThis.gc();
  await sleep(300);
  seen.megabytes[count] = { held: process.memoryUsage.rss() / 2 ** 20, peak };
}

publish(0);
const beganMs = performance.now();
const app = await open({
  tables: { t: { source: { type: "file", path }, key: "id", ...options } },
  pipelines: { p: { steps: [{ lookup: "t", by: "id" }] } },
  state: state && { path: state },
});
seen.loadMs = performance.now() - beganMs;
seen.tableBytes = app.stats().tables.t.bytes;
await lookUp();
await noteMemory(0);

let reloadingMs = 0;
for (let count = 1; count <= reloads; count++) {
  publish(count);
  reloadingMs -= performance.now();
  await lookUpDuring(app.reload("t"));
  reloadingMs += performance.now();
  if (count === 2 || count === reloads) await noteMemory(count);
}
if (app.stats().tables.t.reloads !== reloads) throw new Error("A reload was skipped.");
await app.close();
waitsMs.sort((a, b) => a - b);
const waits = { p99WaitMs: waitsMs[Math.floor(waitsMs.length * 0.99)], longestWaitMs: waitsMs.at(-1) };
console.log(JSON.stringify({ ...seen, ...waits, reloadMs: reloadingMs / reloads }));
