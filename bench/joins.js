// Joins of two streams: orders, and the shipments that follow most of them within a minute.
import { createReadStream, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { contest, MAIN, time } from "./contest.js";
import { flink } from "./peers.js";
import { format, printTable } from "./report.js";
import { createRandom, FIRST_MS, writeLines } from "./workload.js";

const SPAN_MS = 60_000;
/** Each side has an event every 2 ms, and each is up to a second out of order. */
const [STEP_MS, DISORDER_MS] = [2, 1000];

const windowOf = ({ ts }) => Math.floor(ts / SPAN_MS);
const KINDS = {
  interval: {
    options: { type: "interval", between: [0, SPAN_MS] },
    meets: (a, b) => b.ts >= a.ts && b.ts <= a.ts + SPAN_MS,
  },
  tumbling: {
    options: { type: "window", window: { type: "tumbling", size: SPAN_MS } },
    meets: (a, b) => windowOf(a) === windowOf(b),
  },
  regular: { options: { type: "regular" }, meets: () => true },
};

export async function joins(workload) {
  const streams = writeStreams(workload.folder, workload.events);
  for (const kind of Object.keys(KINDS)) {
    const check = (name) => checkResults(name, workload.out, kind, streams);
    const contenders = [
      sidejoin(kind, streams, workload),
      ...flink("Joins", [kind, ...streams.paths, workload.out, SPAN_MS / 1000], workload),
    ];
    await contest(
      `joins: ${kind}, each on one core`,
      contenders.map((one) => ({ ...one, check, isPinned: true })),
      workload,
    );
  }
}

/** Runs a tenth of the events, then all, and then as many under one hot key, which are all held before they match. */
export async function joinGrowth(workload) {
  const { folder, events } = workload;
  const rows = [];
  for (const kind of Object.keys(KINDS)) {
    const runs = [];
    for (const count of [events / 10, events]) runs.push(await measure(kind, writeStreams(folder, count), workload));
    const hot = writeHotKey(folder, events);
    runs.push(await measure(kind, hot, workload, hot.options[kind]));
    rows.push([
      kind,
      ...runs.flatMap(({ seconds, megabytes }) => [seconds.toFixed(1), format(megabytes)]),
      format(runs[1].results),
      format(runs[2].results),
    ]);
  }
  printTable(
    "joinGrowth: seconds and peak MB",
    [
      "",
      `${format(events / 10)} events, s`,
      "MB",
      `${format(events)}, s`,
      "MB",
      "One key, s",
      "MB",
      "Results",
      "Of the one key",
    ],
    rows,
  );
}

async function measure(kind, streams, workload, options) {
  const contender = { ...sidejoin(kind, streams, workload, options), events: 1 };
  const { rate, megabytes } = await time(contender);
  rmSync(workload.out);
  return {
    seconds: 1 / rate,
    megabytes,
    results: JSON.parse(readFileSync(join(workload.folder, "stats.json"))).pipelines.p.out,
  };
}

function sidejoin(kind, { paths }, { folder, out, events }, options = KINDS[kind].options) {
  // A regular join gets times too. Otherwise it would read one file first, and would have to hold only that file.
  const [left, right] = ["id", "order_id"].map((by, i) => ({
    input: { type: "file", path: paths[i] },
    by,
    time: { field: "ts", maxDelay: DISORDER_MS },
  }));
  const config = join(folder, `${kind}.config.json`);
  writeFileSync(config, JSON.stringify({ pipelines: { p: { join: { ...options, left, right } } } }));
  return {
    name: "sidejoin",
    events,
    args: [MAIN, "run", "-q", "-c", config, "-o", out, "--stats", join(folder, "stats.json")],
  };
}

function eventsOf({ below, pick, hex }) {
  return {
    order: (id, ts) => ({
      id,
      ts,
      customer: hex() + hex(),
      items: [{ sku: hex(), quantity: 1 + below(3) }],
      total_cents: below(50_000),
      channel: pick("web", "app", "店舗"),
    }),
    shipment: (order_id, ts) => ({
      parcel: hex() + hex(),
      order_id,
      ts,
      carrier: pick("post", "courier", "locker"),
      grams: below(20_000),
    }),
  };
}

/** Also returns the orders' times, and each shipment's order and time, for checking the results. */
function writeStreams(folder, events) {
  const dice = createRandom(4);
  const { order, shipment } = eventsOf(dice);
  const count = Math.floor(events / 2);
  const timesOf = () =>
    Float64Array.from({ length: count }, (_, i) => FIRST_MS + i * STEP_MS - dice.below(DISORDER_MS));
  const [orderTimes, shipmentTimes] = [timesOf(), timesOf()];
  const orderIds = Int32Array.from({ length: count }, (_, i) => i - dice.below((SPAN_MS * 1.1) / STEP_MS));
  const paths = [
    writeLines(join(folder, "orders.ndjson"), count, (i) => order(i, orderTimes[i])),
    writeLines(join(folder, "shipments.ndjson"), count, (i) => shipment(orderIds[i], shipmentTimes[i])),
  ];
  return { paths, orderTimes, shipmentTimes, orderIds };
}

/** Writes orders that all have one key, and a single shipment at the end that matches them all. */
function writeHotKey(folder, events) {
  const dice = createRandom(5);
  const { order, shipment } = eventsOf(dice);
  const endMs = FIRST_MS + events * STEP_MS;
  const paths = [
    writeLines(join(folder, "orders.ndjson"), events - 1, (i) =>
      order(1, FIRST_MS + DISORDER_MS + i * STEP_MS - dice.below(DISORDER_MS)),
    ),
    writeLines(join(folder, "shipments.ndjson"), 1, () => shipment(1, endMs + DISORDER_MS)),
  ];
  const size = 2 * (endMs - FIRST_MS);
  return {
    paths,
    options: {
      interval: { type: "interval", between: [0, size] },
      tumbling: { type: "window", window: { type: "tumbling", size, offset: FIRST_MS } },
    },
  };
}

async function checkResults(name, out, kind, { orderTimes, shipmentTimes, orderIds }) {
  const { meets } = KINDS[kind];
  const expected = orderIds.filter(
    (id, i) => id >= 0 && meets({ ts: orderTimes[id] }, { ts: shipmentTimes[i] }),
  ).length;
  let count = 0;
  for await (const line of createInterface({ input: createReadStream(out) })) {
    if (count++ % 97 !== 0) continue;
    const { left, right } = JSON.parse(line);
    if (left.id !== right.order_id || !meets(left, right)) throw new Error(`${name}: ${line}`);
  }
  if (count !== expected) throw new Error(`${name} wrote ${count} of ${expected} results.`);
}
