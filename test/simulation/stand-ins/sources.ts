// Stands in for src/sources/registry.ts. A source with a url reads the simulated store that has its host name.

import { RecordError, RequestError } from "../../../src/base/errors.js";
import { createKey, splitKey } from "../../../src/model/key.js";
import { createSource as createRealSource } from "../../../src/sources/registry.js";
import { hadFault } from "../world/fault-schedule.js";
import { KEYS } from "../world/store.js";
import { world } from "../world/world.js";

export * from "../../../src/sources/registry.js";

export function createSource(options, context, use) {
  if (options.url === undefined) return createRealSource(options, context, use);
  return new StoreSource(world.stores.get(new URL(options.url).hostname), context, world.current);
}

/** The time that it takes to detect a silent feed. */
const SILENCE_MS = 2500;

class StoreSource {
  #inFlight = new Set();
  #scansByCursor = [];

  constructor(
    private readonly store,
    private readonly context,
    private readonly host,
  ) {
    this.description = `store ${store.name}`;
    this.history = store.historyWith(host);
    this.invalidations = { canReconnect: true, isBounded: false, read: (_from, signal) => this.#changedKeys(signal) };
  }

  connect(signal) {
    return this.#request(signal, () => {});
  }

  async get(keys, signal, times) {
    const { store } = this;
    const requestedMs = world.nowMs;
    const names = keys.map((key) => splitKey(key)[0]);
    this.#checkLoad(names, signal);
    const read = () => {
      const snapshot = store.snapshot(names);
      store.maybeChange(names[0]);
      return snapshot;
    };
    const snapshot = await this.#request(signal, read).finally(() => this.#inFlight.delete(signal));
    const refused = store.faults.active?.kind === "partial" ? world.random.some(names) : [];
    for (const name of refused) snapshot.delete(name);
    for (const name of signal.aborted ? [] : names)
      this.history.reads.get(name).push({ requestedMs, deliveredMs: world.nowMs, count: snapshot.get(name) });
    world.note(`${store.name} answers for ${[...snapshot.keys()]}${signal.aborted ? ", too late" : ""}`);
    const isPartial = times !== undefined && world.random.chance(0.5);
    const texts = [...snapshot].flatMap(([name, count]) =>
      this.#readTexts(name, count, isPartial ? times[names.indexOf(name)] : undefined),
    );
    const error = new RecordError("lookup-failed", "The store refuses this key.");
    return {
      rows: this.#normalize(texts),
      isPartial,
      refused: new Map(refused.map((name) => [createKey([name]), error])),
    };
  }

  /** A cursor names a scan, and an increment has the rows that differ from those after that scan. */
  async pin(signal) {
    const cursor = this.context.since && String(this.#scansByCursor.push(undefined) - 1);
    return { cursor, scan: (from) => this.scan(signal, cursor, this.#scansByCursor[from]) };
  }

  /** During a `truncated` fault a full scan finds almost no rows, as in an export that was cut off. */
  async *scan(signal, cursor, earlier) {
    const { store } = this;
    const beganMs = world.nowMs;
    const snapshot = await this.#request(signal, () => store.snapshot());
    if (store.faults.active?.kind === "truncated" && earlier === undefined)
      for (const name of [...snapshot.keys()].slice(2)) snapshot.set(name, 1);
    // An increment cannot see a delete. It repeats some unchanged rows, as the overlap does.
    const isRead = ([name, count]) => count !== earlier?.get(name) || world.random.chance(0.2);
    const all = [...snapshot].filter(isRead).flatMap(([name, count]) => this.#readTexts(name, count));
    for (const [name, count] of earlier ?? [])
      if (store.rowsAt(name, snapshot.get(name)).length === 0) snapshot.set(name, count);
    const [rows, pageRows] = [all.length, Math.ceil(all.length / world.random.int(1, 3))];
    while (all.length > 0) {
      yield this.#normalize(all.splice(0, pageRows));
      await this.#request(signal, () => {});
      if (store.faults.active?.kind === "partial" && world.random.chance(0.5))
        throw new Error("the cursor has expired");
    }
    if (!signal.aborted) this.history.scans.push({ beganMs, endedMs: world.nowMs, snapshot, rows });
    if (cursor !== undefined) this.#scansByCursor[cursor] = snapshot;
    if (earlier !== undefined) world.count("increments");
    world.note(`${store.name} has been scanned, with ${rows} rows`);
  }

  async put(rows, signal) {
    const texts = rows.map(({ json }) => String(json));
    await this.#request(signal, () => texts.map((value) => this.store.traits.onPut({ host: this.host, value })));
    return new Map();
  }

  /** Checks that each row has lately come from the next tier's source. The store then evicts it at once. */
  async putIfAbsent(rows, _ttlMs, signal) {
    const next = world.stores.get(`${this.store.name}-next`);
    const oldestMs = world.nowMs - (KEYS.length + 1) * this.store.traits.requests.timeout;
    for (const { key, json } of hadFault([this.host.faults], -Infinity, world.nowMs) ? [] : rows) {
      const [name] = splitKey(key);
      const reads = next
        .historyWith(this.host)
        .reads.get(name)
        .filter(({ count, deliveredMs }) => count && deliveredMs >= oldestMs);
      const isFresh = reads.some(({ count }) =>
        next.rowsAt(name, count).some(({ text }) => String(json).includes(text)),
      );
      world.check(isFresh, () => `${json} is written back, and was not just read.`);
    }
    await this.#request(signal, () => world.count("write-backs"));
    return new Map();
  }

  async close() {}

  /** Simulates a round trip. Like some drivers, it may ignore its abort signal. */
  async #request(signal, act) {
    const { faults } = this.store;
    const { random } = world;
    const leg = async () => {
      await new Promise((resolve) => this.host.after(faults.latencyMs() / 2, resolve, { isBackground: true }));
      const kind = faults.active?.kind;
      if (kind === "hanging") await new Promise((_, reject) => random.chance(0.5) && onAbort(signal, reject));
      if (kind !== "down" && !(kind === "flaky" && random.chance(0.3))) return;
      world.note(`${this.store.name} fails`);
      throw new RequestError("it is down", random.pick([{}, {}, { isPermanent: true }, { retryAfterMs: 300 }]));
    };
    await leg();
    const result = act();
    await leg();
    return result;
  }

  #checkLoad(names, signal) {
    const { concurrency, batchSize, timeout } = this.store.traits.requests;
    const count = [...this.#inFlight.add(signal)].filter(({ aborted }) => !aborted).length;
    // A half-open request that hangs gives up its concurrency slot.
    const limit =
      concurrency + Number(hadFault([this.store.faults, this.host.faults], world.nowMs - timeout, world.nowMs));
    world.check(count <= limit, () => `${this.description} has ${count} requests at once.`);
    const isFit = new Set(names).size === names.length && names.length <= batchSize;
    world.check(isFit, () => `${this.description} is asked for ${names}.`);
  }

  /** Returns a key's rows. With `times`, returns only the version in force at each time, and the next one. */
  #readTexts(name, count, times) {
    if (!this.store.traits.hasVersions) return this.store.rowsAt(name, count).map(({ text }) => text);
    const versions = this.store.revisions.get(name).slice(1, count);
    const isNeeded = (i) => (timeMs) => [0, 1].includes(i - versions.findLastIndex(({ fromMs }) => fromMs <= timeMs));
    return versions.filter((_, i) => times?.some(isNeeded(i)) ?? true).flatMap(({ records }) => records);
  }

  #normalize(texts) {
    return this.context.normalizer.normalizeValues(texts, { locate: () => "a row" });
  }

  async *#changedKeys(signal) {
    const { store, host, history } = this;
    const changed = [];
    let wake = () => {};
    const later = (delayMs, action) => host.after(delayMs, action, { isBackground: true });
    const listener = (name) => changed.push(name) && later(store.faults.latencyMs() / 4, () => wake());
    const pause = (delayMs) => new Promise((resolve) => later(delayMs, resolve));
    try {
      await pause(store.faults.latencyMs());
      for (let isFirst = true; !signal.aborted; isFirst = false) {
        const kind = store.faults.active?.kind;
        if (kind === "hanging") await pause(SILENCE_MS);
        if (kind === "hanging" || kind === "down") throw new Error("the connection is lost");
        if (isFirst) {
          store.listeners.add(listener);
          history.feedChanges.push({ atMs: world.nowMs, isUp: true });
          yield { kind: "caughtUp" };
        }
        const names = changed.splice(0);
        if (names.length > 0) {
          history.invalidations.push({ atMs: world.nowMs, names });
          yield { kind: "items", partition: "0", items: names.map((name) => createKey([name])) };
        }
        await new Promise((resolve) => {
          wake = resolve;
          later(500, resolve);
        });
      }
    } finally {
      store.listeners.delete(listener);
      history.feedChanges.push({ atMs: world.nowMs, isUp: false });
    }
  }
}

function onAbort(signal, reject) {
  if (signal.aborted) reject(signal.reason);
  else signal.addEventListener("abort", () => reject(signal.reason));
}
