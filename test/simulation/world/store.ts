// A database whose rows keep changing. It remembers every revision, and what it has told each host, for the oracle.
import { Weather } from "./weather.js";
import { START_MS, world } from "./world.js";

/** Numbers and strings take different ways through a cache. */
export const KEYS = Array.from({ length: 24 }, (_, i) => (i % 2 === 0 ? i : `key-${i}`));

export class Store {
  /** By key, as text: `{ fromMs, rows }`, oldest first. A row is `{ name, next, text }`, and a key that is absent has none. */
  revisions = new Map();
  /** Told of each change. */
  listeners = new Set();
  #dealings = new Map();
  #serial = 0;

  constructor(
    readonly name,
    readonly traits,
  ) {
    world.stores.set(name, this);
    this.weather = traits.weather ?? new Weather(name, ["slow", "down", "flaky", "hanging", "partial", "hollow"]);
    for (const key of KEYS) this.revisions.set(String(key), [{ fromMs: -Infinity, rows: [] }]);
  }

  /** Fills it, and then changes it until the storm is over. */
  live() {
    const { random } = world;
    for (const key of KEYS) this.#change(key, START_MS - 1000);
    world.repeat(random.scale(50, 3000), () => this.#change(random.pick(KEYS), Math.ceil(world.nowMs)));
    return this;
  }

  /** A reply is most likely to mislead if its row changes just as it is on its way. */
  tempt(key) {
    if (world.isStormy && world.random.chance(0.05))
      this.#change(
        KEYS.find((one) => String(one) === key),
        Math.ceil(world.nowMs),
      );
  }

  /** The replies that a host has had for each key, its scans that were whole, and what it was told to drop. */
  dealingsWith(host) {
    const reads = () => new Map(KEYS.map((key) => [String(key), []]));
    if (!this.#dealings.has(host))
      this.#dealings.set(host, { reads: reads(), scans: [], invalidations: [], feedChanges: [], reloads: [] });
    return this.#dealings.get(host);
  }

  get allScans() {
    return [...this.#dealings.values()].flatMap(({ scans }) => scans);
  }

  /** How many revisions each key has now. It is how a reading of the store is remembered. */
  mark(keys = this.revisions.keys()) {
    return new Map(Array.from(keys, (key) => [key, this.revisions.get(key).length]));
  }

  /** A key's rows at a mark, as of a time. */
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
    // As a log or a table of versions has it.
    const records = rows.length > 0 ? rows.map(({ text }) => text) : [`{${lead},"_op":"delete"}`];
    revisions.push({ fromMs, rows, records });
    world.note(`${this.name} changes ${key} to ${rows.length === 0 ? "nothing" : `#${this.#serial}`}`);
    for (const listener of this.listeners) listener(String(key), revisions.at(-1));
  }
}
