import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import { parseArgs } from "node:util";
import { pathOf } from "./contest.js";
import { DEFAULT_JOBS, JOBS, STANDALONE } from "./jobs.js";
import { startReport } from "./report.js";
import { writeWorkload } from "./workload.js";

const USAGE = `Usage: npm run bench -- [JOB...] [--quick] [--events N] [--products N] [--rounds N] [--seconds N] [--minutes N] [--out FOLDER]
The jobs are ${Object.keys(JOBS).join(", ")}. The default is ${DEFAULT_JOBS.join(", ")}.`;
const SIZES = {
  full: { events: 5_000_000, products: 1_000_000, rounds: 3, seconds: 5, minutes: 20 },
  quick: { events: 500_000, products: 100_000, rounds: 1, seconds: 1, minutes: 2 },
};

const { names, sizes, out } = readArguments();
const folder = mkdtempSync(join(tmpdir(), "sidejoin-bench-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

startReport(out, sizes);
const workload = {
  ...sizes,
  rows: sizes.products,
  ...(names.every((name) => STANDALONE.includes(name)) ? {} : writeWorkload(folder, sizes)),
  folder,
  out: join(folder, "out.ndjson"),
};
for (const name of names) await JOBS[name](workload);
console.log(`\nThe tables and their charts are in ${relative(".", out) || "."}.`);

function readArguments() {
  try {
    const named = [...Object.keys(SIZES.full), "out"].map((name) => [name, { type: "string" }]);
    const options = { ...Object.fromEntries(named), quick: { type: "boolean" } };
    const { values, positionals } = parseArgs({ allowPositionals: true, options });
    const unknown = positionals.find((name) => !Object.hasOwn(JOBS, name));
    if (unknown !== undefined) throw new Error(`There is no job "${unknown}".`);
    const sizes = Object.entries(SIZES[values.quick ? "quick" : "full"]).map(([name, preset]) => {
      if (/^[1-9]\d*$/.test(values[name] ?? preset)) return [name, Number(values[name] ?? preset)];
      throw new Error(`--${name} must be a whole number, 1 or more.`);
    });
    const names = positionals.length > 0 ? positionals : DEFAULT_JOBS;
    return { names, sizes: Object.fromEntries(sizes), out: values.out ?? pathOf("results") };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    return process.exit(2);
  }
}
