// Times several programs in turn, checks their output, and prints a comparison.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createReadStream, readFileSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { isDeepStrictEqual } from "node:util";
import { format, reportRates } from "./report.js";

/** Every result is counted, and one in this many is checked against the products. */
export const CHECK_EVERY = 97;

export const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));

export const MAIN = pathOf("../dist/cli/main.js");

/** Returns a contender that runs the command, by default on one thread. Its note has the requests and hit rate. */
export function sidejoin(name, table, { folder, views, out, events }, options = {}) {
  const { step, state, tables, workers = 1, flags = [], ...pipeline } = options;
  const [config, stats] = [`${name}.config.json`, "stats.json"].map((file) => join(folder, file));
  const steps = [{ lookup: "products", by: "product_id", into: "product", ...step }];
  writeFileSync(
    config,
    JSON.stringify({
      tables: { products: { key: "id", ...table }, ...tables },
      pipelines: { p: { steps, ...pipeline } },
      state,
    }),
  );
  const note = () => {
    const { mode, requests, cacheHits } = JSON.parse(readFileSync(stats)).tables.products;
    return mode === "lookup" ? `${format(requests)} requests, ${((cacheHits * 100) / events).toFixed(1)}% hits` : "";
  };
  const files = ["-c", config, "-i", views, "-o", out, "--stats", stats];
  return { name, args: [MAIN, "run", "-q", ...files, "--workers", workers, ...flags], events, note };
}

/** Returns two contenders: the command on all cores, and on one thread. */
export function sidejoins(table, workload) {
  return [...new Set([availableParallelism(), 1])].map((workers) =>
    sidejoin(`sidejoin, ${workers} ${workers === 1 ? "thread" : "threads"}`, table, workload, { workers }),
  );
}

/**
 * A contender is `{ name, args, events }`, and writes `workload.out`. It may have its own `note`, `rowOf` or `check`, a
 * `program` other than Node, and be `isPinned` to one core. A contender that uses a server gets its `args` from
 * `prepare`, is timed `untilDone`, and has `collect` write its results out. The last contender is the baseline.
 */
export async function contest(title, contenders, workload) {
  const runs = contenders.map(() => []);
  for (let round = 0; round < workload.rounds; round++) {
    for (const [i, contender] of contenders.entries()) {
      rmSync(workload.out, { force: true });
      runs[i].push(await time({ args: await contender.prepare?.(), ...contender }));
      if (round === 0) contender.collect?.();
      if (round === 0) await (contender.check?.(contender.name) ?? check(contender, workload));
    }
  }
  reportRates(
    title,
    contenders.map(({ name }, i) => ({ name, runs: runs[i] })),
  );
}

/** A program other than Node prints its peak memory to standard output. */
export async function time({ name, program, args, events, note, isPinned, untilDone }) {
  const node = [process.execPath, "--import", new URL("peak-memory.js", import.meta.url).href];
  const [command, ...rest] = [
    ...(isPinned && process.platform === "linux" ? ["taskset", "-c", "0"] : []),
    ...(program ? [program] : node),
    ...args,
  ];
  const beganMs = performance.now();
  const child = spawn(command, rest, { stdio: ["ignore", "pipe", "inherit", "pipe"] });
  const ended = Promise.all([once(child, "exit"), text(child.stdio[program ? 1 : 3])]);
  const isDone = await Promise.race([ended.then(() => false), (untilDone?.() ?? ended).then(() => Boolean(untilDone))]);
  const elapsedMs = performance.now() - beganMs;
  if (isDone && !program) child.kill();
  const [[code], kilobytes] = await ended;
  if (code !== 0 && !isDone) throw new Error(`${name} ended with exit code ${code}.`);
  return { rate: (events * 1000) / elapsedMs, megabytes: kilobytes / 1024, note: note?.() ?? "" };
}

/** Returns a function that finds a view's product. */
export function productsIn(path) {
  const rows = readFileSync(path, "utf8").split("\n");
  return ({ product_id }) => JSON.parse(rows[product_id - 1] || "null");
}

async function check({ name, events, rowOf: own }, { out, products }) {
  const rowOf = own ?? productsIn(products);
  let count = 0;
  for await (const line of createInterface({ input: createReadStream(out) })) {
    if (count++ % CHECK_EVERY !== 0) continue;
    const view = JSON.parse(line);
    if (!isDeepStrictEqual(view.product, rowOf(view))) throw new Error(`${name}: ${line}`);
  }
  if (count !== events) throw new Error(`${name} wrote ${count} of ${events} events.`);
}
