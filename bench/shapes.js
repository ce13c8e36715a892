// Variants of the preload job, on one thread, to reveal any performance cliff.
import { createReadStream, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { isDeepStrictEqual } from "node:util";
import { parse as parseCsv } from "csv-parse/sync";
import { CHECK_EVERY, contest, pathOf, sidejoin } from "./contest.js";
import { writeLines, writeWorkload } from "./workload.js";

const skuOf = (id) => `SKU-${(id * 2_654_435_761).toString(36)}-${id}`;
const tenantOf = (id) => ["acme", "globex", "initech"][id % 3];
const spaced = (value) => JSON.stringify(value, null, 1).replace(/,\n */g, ", ").replace(/\n */g, "");
const flat = ({ client, tags, ...view }) => ({ ...view, ...client, product_id: String(view.product_id) });
const asText = (record) =>
  Object.fromEntries(Object.entries(record).map(([name, value]) => [name, String(value ?? "")]));
const ITEMS = Array.from({ length: 62 }, (_, i) => ({
  position: i,
  title: `A recommended item, number ${i}`,
  score: i / 64,
}));
const BRANDS = Array.from({ length: 5000 }, (_, i) => ({ name: `brand-${i}`, country: `c${i % 200}` }));
const COUNTRIES = Array.from({ length: 200 }, (_, i) => ({ code: `c${i}`, vat: i % 25 }));
const inline = (rows, key) => ({ source: { type: "inline", rows }, key });

/**
 * A shape may change the `view` and the `row`, their `text`, the `table` and the `step`, and use a `share` of the
 * events. `result` returns the expected result for a view and its row, which may be null.
 */
const SHAPES = {
  "string keys": {
    view: (view) => ({ ...view, product_id: skuOf(view.product_id) }),
    row: (row) => ({ ...row, id: skuOf(row.id) }),
  },
  "composite keys": {
    view: (view) => ({ ...view, tenant: tenantOf(view.product_id) }),
    row: (row) => ({ ...row, tenant: tenantOf(row.id) }),
    table: { key: ["tenant", "id"] },
    step: { by: ["tenant", "product_id"] },
  },
  "caseless keys": {
    view: (view) => ({ ...view, product_id: skuOf(view.product_id) }),
    row: (row) => ({ ...row, id: skuOf(row.id).toUpperCase() }),
    table: { match: "caseless" },
  },
  "5 KB events": { view: (view) => ({ ...view, items: ITEMS }), share: 1 / 25 },
  "spaced JSON": { text: spaced },
  "5% of keys found": { keeps: (row) => row.id % 20 === 0 },
  "three chained lookups": {
    tables: { brands: inline(BRANDS, "name"), countries: inline(COUNTRIES, "code") },
    steps: [
      { lookup: "products", by: "product_id", into: "product" },
      { lookup: "brands", by: "product.brand", into: "brand" },
      { lookup: "countries", by: "brand.country", into: "country" },
    ],
    result(view, product) {
      const brand = product && BRANDS[product.brand.slice("brand-".length)];
      return { ...view, product, brand, country: brand && COUNTRIES[brand.country.slice(1)] };
    },
  },
  "three fields": {
    step: { into: undefined, fields: ["name", "brand", "price_cents"] },
    result: (view, row) => ({
      ...view,
      name: row?.name ?? null,
      brand: row?.brand ?? null,
      price_cents: row?.price_cents ?? null,
    }),
  },
  "into a nested field": {
    step: { into: "client.product" },
    result: (view, product) => ({ ...view, client: { ...view.client, product } }),
  },
  "a map after it": {
    map: "export default (event) => ({ ...event, seen: true });",
    share: 1 / 4,
    result: (view, product) => ({ ...view, product, seen: true }),
  },
  "CSV to NDJSON": { view: (view) => asText(flat(view)), isCsv: true },
  "CSV to CSV": {
    view: (view) => asText(flat(view)),
    isCsv: true,
    flags: ["--format", "csv"],
    share: 1 / 2,
    result: (view, row) => ({
      ...view,
      ...Object.fromEntries(Object.entries(asText(row ?? {})).map(([name, cell]) => [`product.${name}`, cell])),
    }),
  },
  "objects, enrichAll": { method: "enrichAll" },
  "objects, run": { method: "run" },
  "objects, enrich": { method: "enrich", share: 1 / 2 },
  plain: {},
};

/** The shapes that compare the kinds of `match`. */
const MATCHES = {
  ranges: {
    view: (view) => ({ ...view, product_id: view.product_id * 100 + (view.seq % 90) }),
    row: (row) => ({ ...row, id: row.id * 100, last: row.id * 100 + 89 }),
    table: { match: "range", rangeEnd: "last" },
  },
  // The prefixes have up to seven lengths, and a value has four more digits.
  prefixes: {
    view: (view) => ({ ...view, product_id: `${view.product_id}-${1000 + (view.seq % 9000)}` }),
    row: (row) => ({ ...row, id: `${row.id}-` }),
    table: { match: "prefix" },
  },
  "exact numbers": {},
  "exact strings": SHAPES["string keys"],
};

export function shapes(workload) {
  const title = "shapes: other keys, events, steps and entry points, on one thread";
  return compareShapes(title, SHAPES, {
    ...workload,
    events: Math.ceil(workload.events * 0.4),
    rows: Math.ceil(workload.rows / 5),
  });
}

export function matching(workload) {
  return compareShapes("matching: ranges and prefixes beside exact keys, on one thread", MATCHES, workload);
}

async function compareShapes(title, all, { folder: parent, rounds, out, events, ...sizes }) {
  const folder = join(parent, title.split(":")[0]);
  mkdirSync(folder);
  const plain = writeWorkload(folder, { events: Math.min(events, 200_000), products: sizes.rows });
  const [views, rows] = [plain.views, plain.products].map((path) =>
    readFileSync(path, "utf8")
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line)),
  );
  const contenders = Object.entries(all).map(([name, shape]) =>
    createContender(name, shape, { folder, out, events, views, rows }),
  );
  await contest(title, contenders, { rounds, out });
}

/** The contender's files are written before each run, and replace those of the previous contender. */
function createContender(name, shape, { folder, out, views, rows, ...sizes }) {
  const { view = same, row = same, keeps = () => true, text = JSON.stringify, share = 1, isCsv, method, map } = shape;
  const events = Math.ceil(sizes.events * share);
  const [viewsPath, rowsPath] = [isCsv ? "events.csv" : "events.ndjson", "rows.ndjson"].map((file) =>
    join(folder, file),
  );
  const viewAt = (i) => view(views[i % views.length]);
  const {
    step,
    tables,
    flags,
    steps = map && [{ lookup: "products", by: "product_id", into: "product" }, { map: "map.mjs" }],
  } = shape;
  const table = { source: { type: "file", path: rowsPath }, ...shape.table };
  const { args } = sidejoin(
    name,
    table,
    { folder, views: viewsPath, out, events },
    { step, tables, flags, ...(steps && { steps }) },
  );

  function prepare() {
    const kept = rows.filter(keeps);
    const lines = views.slice(0, events).map((_, i) => (isCsv ? Object.values(viewAt(i)).join() : text(viewAt(i))));
    const head = isCsv ? [Object.keys(viewAt(0)).join()] : [];
    const count = method ? Math.min(events, 50_000) : events;
    writeLines(rowsPath, kept.length, (i) => row(kept[i]), text);
    writeLines(viewsPath, head.length + count, (i) => head[i] ?? lines[(i - head.length) % lines.length], same);
    if (map) writeFileSync(join(folder, "map.mjs"), map);
    return method ? [pathOf("library.js"), join(folder, `${name}.config.json`), viewsPath, out, method, events] : args;
  }

  function expected(i) {
    const found = rows[views[i % views.length].product_id - 1];
    const { result = (own, product) => ({ ...own, product }) } = shape;
    return result(viewAt(i), found && keeps(found) ? row(found) : null);
  }

  return {
    name,
    events,
    prepare,
    check: () => check(name, out, method ? undefined : events, expected, flags?.includes("csv")),
  };
}

async function check(name, out, events, expected, isCsv) {
  let [count, header] = [0, undefined];
  for await (const line of createInterface({ input: createReadStream(out) })) {
    if (isCsv && header === undefined) header = line;
    else if (count++ % CHECK_EVERY === 0) {
      const result = isCsv ? filled(parseCsv(`${header}\n${line}`, { columns: true })[0]) : JSON.parse(line);
      if (!isDeepStrictEqual(result, expected(count - 1))) throw new Error(`${name}: ${line}`);
    }
  }
  if (count === 0 || count !== (events ?? count)) throw new Error(`${name} wrote ${count} of ${events} events.`);
}

function filled(cells) {
  return Object.fromEntries(Object.entries(cells).filter(([, cell]) => cell !== ""));
}

function same(value) {
  return value;
}
