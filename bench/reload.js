// Benchmarks of preloaded tables: how much a reload delays concurrent lookups, and how loading time grows with size.
import { execFileSync } from "node:child_process";
import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parquetWriteFile } from "hyparquet-writer";
import { pathOf } from "./contest.js";
import { format, printTable } from "./report.js";
import { writeProducts } from "./workload.js";

const RELOADS = 50;
const GROWTH = [1, 5, 20];

/** Runs a case in its own process, so that its memory is measured alone. */
function measure(task) {
  const args = ["--expose-gc", pathOf("reload-case.js"), JSON.stringify(task)];
  return JSON.parse(execFileSync(process.execPath, args, { stdio: ["ignore", "pipe", "inherit"] }));
}

/** For each format, a function that writes the products and returns the table's options. */
const FORMS = {
  NDJSON: (path, rows) => writeFileSync(path, rows.map((row) => `${JSON.stringify(row)}\n`).join("")),
  CSV(path, rows) {
    const lineOf = (cells) => `${cells.map((cell) => `"${String(cell).replaceAll('"', '""')}"`).join()}\n`;
    writeFileSync(path, lineOf(Object.keys(rows[0])) + rows.map((row) => lineOf(Object.values(row))).join(""));
    return { types: { id: "integer", price_cents: "integer", in_stock: "boolean" } };
  },
  Parquet(filename, rows) {
    const columnData = Object.keys(rows[0]).map((name) => ({ name, data: rows.map((row) => row[name]) }));
    parquetWriteFile({ filename, columnData, rowGroupSize: rows.length });
  },
};

export function reload({ folder, products }) {
  const rows = readFileSync(products, "utf8").trimEnd().split("\n").map(JSON.parse);
  const results = Object.entries(FORMS).map(([name, write]) => {
    const versions = ["a", "b"].map((version) => join(folder, `products-${version}.${name.toLowerCase()}`));
    // The first letter of each brand identifies the version.
    const [options] = versions.map((path, i) =>
      write(
        path,
        rows.map((row) => ({ ...row, brand: "ab"[i] + row.brand.slice(1) })),
      ),
    );
    const seen = measure({ versions, options, rows: rows.length, reloads: RELOADS, state: join(folder, "state") });
    if (seen.mixed > 0) throw new Error(`${name}: ${seen.mixed} batches saw two versions.`);
    const waits = [seen.p99WaitMs, seen.longestWaitMs].map((ms) => ms.toFixed(1));
    const memory = [2, RELOADS].flatMap((count) =>
      [seen.megabytes[count].held, seen.megabytes[count].peak].map(format),
    );
    return [name, (seen.reloadMs / 1000).toFixed(2), format(seen.lookups), ...waits, ...memory];
  });
  printTable(
    `reload: ${format(rows.length)} rows, ${RELOADS} times, with a snapshot on disk and lookups going on`,
    [
      "",
      "Seconds a reload",
      "Batches looked up",
      "99% wait under, ms",
      "Longest wait, ms",
      "MB after 2",
      "Peak",
      `MB after ${RELOADS}`,
      "Peak",
    ],
    results,
  );
}

export function growth({ folder, rows: unit }) {
  const path = join(folder, "growth.ndjson");
  const results = GROWTH.map((times) => {
    const rows = unit * times;
    writeProducts(path, rows);
    return { rows, jsonBytes: statSync(path).size - rows, ...measure({ versions: [path], rows, reloads: 0 }) };
  });
  rmSync(path);
  const paceOf = ({ loadMs, rows }) => loadMs / rows;
  printTable(
    "growth: loading ever more rows from NDJSON",
    ["Rows", "Seconds", "Time for a row, as a ratio", "Table MB", "To its JSON", "Process MB"],
    results.map((one) => [
      format(one.rows),
      (one.loadMs / 1000).toFixed(1),
      (paceOf(one) / paceOf(results[0])).toFixed(2),
      format(one.tableBytes / 2 ** 20),
      (one.tableBytes / one.jsonBytes).toFixed(2),
      format(one.megabytes[0].held),
    ]),
  );
}
