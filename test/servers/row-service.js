// An HTTP service for tests and benchmarks, which serves the rows of NDJSON files.
// Usage: row-service.js PORT LATENCY_MS. GET /FILE/COLUMNS/PART/… looks up one key, and POST /FILE/COLUMNS many keys.
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

const [port, latencyMs] = process.argv.slice(2).map(Number);
const tables = new Map();

function createFinder(file, columns) {
  const keyOf = (row) => JSON.stringify(columns.map((column) => String(row[column])));
  if (!tables.has(file)) {
    const rows = new Map();
    for (const line of readFileSync(file, "utf8").trim().split("\n")) {
      const key = keyOf(JSON.parse(line));
      rows.set(key, rows.has(key) ? `${rows.get(key)},${line}` : line);
    }
    tables.set(file, rows);
  }
  return (key) => tables.get(file).get(keyOf(key)) ?? [];
}

createServer(async (request, response) => {
  const [, file, names, ...parts] = request.url.split("/").map(decodeURIComponent);
  if (names === undefined) return response.end();
  const columns = names.split(",");
  const isBatch = request.method === "POST";
  const keys = isBatch
    ? JSON.parse(await text(request))
    : [Object.fromEntries(columns.map((column, i) => [column, parts[i]]))];
  const rows = keys.flatMap(createFinder(file, columns));
  if (latencyMs > 0) await sleep(latencyMs);
  response.writeHead(isBatch || rows.length > 0 ? 200 : 404).end(`[${rows.join()}]`);
}).listen(port, "127.0.0.1");
