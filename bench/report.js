// Prints the results as Markdown, and writes them and their charts to a folder.
import { appendFileSync, mkdirSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, totalmem } from "node:os";
import { join } from "node:path";
import { barChart, lineChart } from "./chart.js";

const HARDWARE = `${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.versions.node}`;

let folder;

export function startReport(path, sizes) {
  folder = path;
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "results.md"), "");
  print(
    `${HARDWARE}. ${Object.entries(sizes)
      .map(([name, size]) => `${name}: ${size.toLocaleString("en")}`)
      .join(", ")}.`,
  );
}

/** An entry is `{ name, runs }`, and a run is `{ rate, megabytes, note }`. The last entry is the baseline. */
export function reportRates(title, entries) {
  const sorted = entries.map(({ runs }) => runs.toSorted((a, b) => a.rate - b.rate));
  const medians = sorted.map((runs, i) => ({ name: entries[i].name, ...runs[runs.length >> 1] }));
  const rows = medians.map(({ name, rate, megabytes, note = "" }, i) => {
    const range = `${format(sorted[i][0].rate)} to ${format(sorted[i].at(-1).rate)}`;
    const ratio = rate / medians.at(-1).rate;
    return [name, format(rate), range, ratio.toFixed(ratio < 1 ? 2 : 1), format(megabytes), note];
  });
  printTable(title, ["", "Events/s", "Slowest to fastest", "Ratio", "Peak MB", ""], rows);
  const panel = (heading, field) => ({
    heading,
    bars: medians.map((one) => ({ value: one[field] || 0, label: format(one[field]) })),
  });
  const panels = [panel("Events a second", "rate"), panel("Peak memory, MB", "megabytes")];
  writeChart(title, barChart({ title, footnote: HARDWARE, names: medians.map(({ name }) => name), panels }));
}

/** `panels` and `marks` are as `lineChart` takes them. */
export function reportCourse(title, course) {
  writeChart(title, lineChart({ title, footnote: HARDWARE, ...course }));
}

/** The file is named after the start of the title, such as `joins: interval`. */
function writeChart(title, svg) {
  const [, name] = /^([\w ]+(: \w+(?=,|$))?)/.exec(title);
  writeFileSync(join(folder, `${name.replace(/\W+/g, "-")}.svg`), svg);
}

export function printTable(title, header, rows) {
  const lines = [header, header.map((name) => (name === "" ? "---" : "--:")), ...rows];
  print(`\n${title}\n\n${lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n")}`);
}

export function format(number) {
  if (Number.isNaN(number)) return "";
  return Number(number.toPrecision(number < 1000 ? 3 : 4)).toLocaleString("en", { maximumFractionDigits: 0 });
}

function print(text) {
  console.log(text);
  appendFileSync(join(folder, "results.md"), `${text}\n`);
}
