// A database whose rows keep changing. For the oracle, it records every revision and what it has sent each host.
import { FaultSchedule } from "./fault-schedule.js";
import { START_MS, world } from "./world.js";

/** Numeric keys and string keys take different paths through a cache. */
export const KEYS = Array.from({ length: 24 }, (_, i) => (i % 2 === 0 ? i : `key-${i}`));

export class Store {
  /** Each key's `{ fromMs, rows }`, oldest first. A row is `{ name, next, text }`. An absent key has no rows. */
  revisions = new Map();
  /** Called after each change. */
  listeners = new Set();
  #history = new Map();
  #serial = 0;

  constructor(
    readonly name,
    readonly traits,
  ) {
    world.stores.set(name, this);
    this.faults =
      traits.faults ?? new FaultSchedule(name, ["slow", "down", "flaky", "hanging", "partial", "truncated"]);
    for (const key of KEYS) this.revisions.set(String(key), [{ fromMs: -Infinity, rows: [] }]);
  }

  /** Fills the store, and then keeps changing it until the fault phase is over. */
  start() {
    const { random } = world;
    for (const key of KEYS) this.#change(key, START_MS - 1000);
    world.repeat(random.scale(50, 3000), () => this.#change(random.pick(KEYS), Math.ceil(world.nowMs)));
    return this;
  }

  /** Sometimes changes a key that was just read, since a change that races a response is the hardest case. */
  maybeChange(key) {
    if (world.isFaultPhase && world.random.chance(0.05))
      this.#change(
        KEYS.find((one) => String(one) === key),
        Math.ceil(world.nowMs),
      );
  }

  /** Returns a host's history: the results for each key, the complete scans, and the invalidations. */
  historyWith(host) {
    const reads = () => new Map(KEYS.map((key) => [String(key), []]));
    if (!this.#history.has(host))
      this.#history.set(host, { reads: reads(), scans: [], invalidations: [], feedChanges: [], reloads: [] });
    return this.#history.get(host);
  }

  get allScans() {
    return [...this.#history.values()].flatMap(({ scans }) => scans);
  }

  /** Returns each key's number of revisions, which identifies the state that a read has seen. */
  snapshot(keys = this.revisions.keys()) {
    return new Map(Array.from(keys, (key) => [key, this.revisions.get(key).length]));
  }

  /** Returns a key's rows as of a time, among its first `count` revisions. */
  rowsAt(key, count, asOfMs = Infinity) {
    return this.revisions.get(key).findLast(({ fromMs }, i) => i < count && fromMs <= asOfMs).rows;
  }

  #change(key, fromMs) {
    const { random } = world;
    const revisions = this.revisions.get(String(key));
    if (fromMs === revisions.at(-1).fromMs) return;
    const lead = `"id":${JSON.stringify(key)},"at":${fromMs}`;
    const rowOf = () => {
      const pad = "é".repeat(random.pick([0, 0, 0, 0, 0, 9, 150, 3000]));
      const [name, next] = [`${this.name}#${++this.#serial}`, random.pick(KEYS)];
      const rest = `"next":${JSON.stringify(next)},"price":1.10,"wide":9007199254740993,"pad":"${pad}"`;
      return { name, next, text: `{${lead},"name":"${name}",${rest}}` };
    };
    const rows = random.chance(0.25) ? [] : random.list(1, this.traits.many ? 3 : 1, rowOf);
    // The change as it appears in a changelog or in a versioned table.
    const records = rows.length > 0 ? rows.map(({ text }) => text) : [`{${lead},"_op":"delete"}`];
    revisions.push({ fromMs, rows, records });
    world.note(`${this.name} changes ${key} to ${rows.length === 0 ? "nothing" : `#${this.#serial}`}`);
    for (const listener of this.listeners) listener(String(key), revisions.at(-1));
  }
}
