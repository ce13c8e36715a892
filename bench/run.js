// Usage: npm run bench -- [JOB...] [--events N] [--products N] [--rounds N]
import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { JOBS, STANDALONE } from "./jobs.js";
import { writeWorkload } from "./workload.js";

const number = (value) => ({ type: "string", default: String(value) });
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { events: number(5_000_000), products: number(1_000_000), rounds: number(3) },
});
const sizes = Object.fromEntries(Object.entries(values).map(([name, value]) => [name, Number(value)]));
const unknown = positionals.find((name) => !Object.hasOwn(JOBS, name));
if (unknown !== undefined) {
  console.error(`There is no job "${unknown}". Use one of: ${Object.keys(JOBS).join(", ")}.`);
  process.exit(2);
}

const folder = mkdtempSync(join(tmpdir(), "sidejoin-bench-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.versions.node}, ${JSON.stringify(sizes)}`);
const names = positionals.length > 0 ? positionals : Object.keys(JOBS);
const workload = {
  ...sizes,
  rows: sizes.products,
  ...(names.every((name) => STANDALONE.includes(name)) ? {} : writeWorkload(folder, sizes)),
  folder,
  out: join(folder, "out.ndjson"),
};
for (const name of names) await JOBS[name](workload);
