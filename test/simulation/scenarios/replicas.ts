// Replicas of a lookup pipeline from a topic to a topic or a table. They come, freeze, stop and die.
import { Oracle } from "../oracle/oracle.js";
import { makeEvent, makePlan, makeRequests, sourceOf } from "../plan.js";
import { Cluster } from "../world/cluster.js";
import { Store } from "../world/store.js";
import { wasBad } from "../world/weather.js";
import { world } from "../world/world.js";
import { numberOf } from "./callers.js";
import { Worker } from "./worker.js";

const GROUP = "sidejoin.p";

export async function replicas() {
  const { random } = world;
  const cluster = new Cluster();
  const plan = makePlan();
  const oracle = new Oracle(plan);
  const books = new Books(plan, oracle);
  const { tables, ...pipeline } = plan;
  const sink = new Store("sink", { onPut: ({ host, value }) => books.onResult(host, value) });
  const config = {
    tables: {
      ...tables,
      sink: { source: { ...sourceOf("sink"), keyTemplate: "{n}" }, key: "n", requests: makeRequests() },
    },
    pipelines: {
      p: {
        ...pipeline,
        input: cluster.create("in", random.int(1, 4)),
        output: random.chance(0.25) ? { type: "table", table: "sink" } : cluster.create("out", random.int(1, 3)),
        rejects: cluster.create("rejects", 1),
      },
    },
  };
  world.note(`replicas ${JSON.stringify(config)}`);
  cluster.watcher = books;

  const wasUnwell = (host) => {
    const sighting = { host, fromMs: host.bornMs - 1000, toMs: world.nowMs };
    return (
      oracle.mayBeDown(sighting) || wasBad([cluster.weather, sink.weather, host.weather], sighting.fromMs, world.nowMs)
    );
  };
  const workers = random.list(
    1,
    3,
    (i) => new Worker(`replica${i}`, config, { wasUnwell, checkCounters: books.checkCounters }),
  );
  world.repeat(random.scale(200, 2000), () => books.produce());
  world.repeat(random.scale(4000, 60_000), () => random.pick(workers).disturb());
  world.repeat(60_000, () => cluster.addPartition("in"));

  await world.until(() => !world.isStormy, Infinity);
  for (let round = 0; round < 2; round++) {
    books.produce();
    const problem = () => `The flow does not resume: ${JSON.stringify(workers.map(({ stats }) => stats))}`;
    await world.until(() => books.isAllCommitted, 900_000, problem);
  }
  await Promise.all(workers.map((worker) => worker.retire()));
}

/** The input's events, and what has been written of each. */
class Books {
  #byNumber = new Map();
  /** By partition and offset. */
  #logs = [];
  /** By host, the events whose results and rejects it has written, repeats included. */
  #writes = new Map();

  constructor(
    private readonly plan,
    private readonly oracle,
  ) {}

  get isAllCommitted() {
    return this.#logs.every((log, partition) => world.cluster.committed(GROUP, "in", partition) === log.length);
  }

  produce() {
    const { cluster, random } = world;
    const partition = random.int(0, cluster.topics.get("in").length - 1);
    this.#logs[partition] ??= [];
    const entries = random.list(1, 8, () => {
      const event = makeEvent({ isText: true });
      const entry = { event, partition, offset: this.#logs[partition].length, key: `key-${random.int(0, 3)}` };
      this.#logs[partition].push(entry);
      this.#byNumber.set(event.n, entry);
      return { key: entry.key, value: event.text };
    });
    cluster.append("in", partition, entries);
  }

  onRecord({ host, topic, key, value }) {
    const entry = this.#byNumber.get(numberOf(value));
    if (topic === "out") {
      world.check(key === entry.key, () => `Event ${entry.event.n} has lost its key.`);
      return this.onResult(host, value);
    }
    const reject = JSON.parse(value);
    const isPlaced = reject._error.partition === entry.partition && reject._error.offset === entry.offset;
    world.check(isPlaced, () => `A reject names another's place: ${value}`);
    this.oracle.checkReject(this.#sightingOf(entry, host), reject);
    this.#noteWrite(host, "rejected", entry);
  }

  /** In order, a result may come again, but none comes first before an earlier one with its key. */
  onResult(host, text) {
    const entry = this.#byNumber.get(numberOf(text));
    world.note(`event ${entry.event.n}, at ${entry.partition}/${entry.offset}, is written by ${host.name}`);
    this.oracle.checkResult(this.#sightingOf(entry, host), text, { isExact: true });
    const earlier = this.plan.order === "input" ? this.#logs[entry.partition].slice(0, entry.offset) : [];
    const overtaken = earlier.find((one) => one.key === entry.key && !one.isWritten && this.#fatesOf(one).size === 0);
    world.check(overtaken === undefined, () => `Event ${entry.event.n} has overtaken ${overtaken.event.n}.`);
    if (entry.isWritten) world.count("repeats");
    this.#noteWrite(host, "processed", entry);
  }

  /** Only what has been written counts as done, and what has been written is done or pending. */
  checkCounters = (stats, host) => {
    const writes = Object.entries(this.#writes.get(host) ?? { processed: [], rejected: [] });
    const isTrue = writes.every(
      ([fate, all]) => stats[fate] <= all.length && new Set(all).size <= stats[fate] + stats.pending,
    );
    world.check(isTrue && stats.pending >= 0, () => `The counters of ${host.name} are ${JSON.stringify(stats)}.`);
  };

  #noteWrite(host, fate, entry) {
    if (!this.#writes.has(host)) this.#writes.set(host, { processed: [], rejected: [] });
    this.#writes.get(host)[fate].push(entry);
    entry.isWritten = true;
  }

  onCommit({ host, partition, offset }) {
    world.note(`${host.name} commits ${partition}/${offset}`);
    const lost = this.#logs[partition]
      ?.slice(0, offset)
      .find((one) => !one.isWritten && !this.#fatesOf(one).has("filtered"));
    world.check(lost === undefined, () => `Event ${lost.event.n} is lost: ${partition}/${offset} is committed.`);
  }

  /** What any host that has fetched it may have done with it. An outage only makes it wait. */
  #fatesOf(entry) {
    const hosts = [...world.cluster.topics.get("in")[entry.partition].deliveries.keys()];
    const sightings = hosts.map((host) => this.#sightingOf(entry, host)).filter(({ fromMs }) => fromMs !== undefined);
    if (!entry.fates?.has("filtered"))
      entry.fates = new Set(
        sightings.flatMap((one) => [...this.oracle.fatesOf(one)]).filter((fate) => fate !== "outage"),
      );
    return entry.fates;
  }

  #sightingOf({ event, partition, offset }, host) {
    const deliveries = world.cluster.topics.get("in")[partition].deliveries.get(host);
    return { event, host, fromMs: deliveries.find(({ reached }) => reached > offset)?.atMs, toMs: world.nowMs };
  }
}
