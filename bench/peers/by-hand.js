// The job as a careful Node programmer writes it: readline, JSON.parse, and a Map or an LRU cache before batched MGETs.
// Usage: by-hand.js VIEWS PRODUCTS_FILE_OR_REDIS_URL OUT
import { once } from "node:events";
import { createReadStream, createWriteStream } from "node:fs";
import { createInterface } from "node:readline";
import { Redis } from "ioredis";
import { LRUCache } from "lru-cache";

const BATCH_SIZE = 1000;
const [views, products, outPath] = process.argv.slice(2);
const readLines = (path) => createInterface({ input: createReadStream(path) });

async function preloaded() {
  const rows = new Map();
  for await (const line of readLines(products)) {
    const row = JSON.parse(line);
    rows.set(row.id, row);
  }
  return { fetchRows: (ids) => ids.map((id) => rows.get(id) ?? null), close() {} };
}

function cached() {
  const redis = new Redis(products);
  const cache = new LRUCache({ max: 100_000, ttl: 600_000 });
  async function fetchRows(ids) {
    const misses = [];
    const entries = ids.map((id) => {
      let entry = cache.get(id);
      if (entry === undefined) {
        entry = { id, row: null };
        cache.set(id, entry);
        misses.push(entry);
      }
      return entry;
    });
    const texts = misses.length === 0 ? [] : await redis.mget(misses.map(({ id }) => `product:${id}`));
    for (const [i, text] of texts.entries()) misses[i].row = JSON.parse(text);
    return entries.map(({ row }) => row);
  }
  return { fetchRows, close: () => redis.disconnect() };
}

const table = products.startsWith("redis://") ? cached() : await preloaded();
const out = createWriteStream(outPath);

async function write(events) {
  const rows = await table.fetchRows(events.map((event) => event.product_id));
  const lines = events.map((event, i) => `${JSON.stringify(Object.assign(event, { product: rows[i] }))}\n`);
  if (!out.write(lines.join(""))) await once(out, "drain");
}

const batch = [];
for await (const line of readLines(views))
  if (batch.push(JSON.parse(line)) === BATCH_SIZE) await write(batch.splice(0));
await write(batch);
out.end();
table.close();
