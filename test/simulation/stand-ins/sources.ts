// Stands in for src/sources/registry.ts. A source with a url is the store that its host name gives.

import { RecordError, RequestError } from "../../../src/base/errors.js";
import { createKey, splitKey } from "../../../src/model/key.js";
import { createSource as createRealSource } from "../../../src/sources/registry.js";
import { wasBad } from "../world/weather.js";
import { world } from "../world/world.js";

export * from "../../../src/sources/registry.js";

export function createSource(options, context, use) {
  if (options.url === undefined) return createRealSource(options, context, use);
  return new StoreSource(world.stores.get(new URL(options.url).hostname), context.normalizer, world.current);
}

/** How soon it is noticed that a feed has gone silent. */
const SILENCE_MS = 2500;

class StoreSource {
  #underWay = new Set();

  constructor(
    private readonly store,
    private readonly normalizer,
    private readonly host,
  ) {
    this.description = `store ${store.name}`;
    this.dealings = store.dealingsWith(host);
    this.invalidations = { canReconnect: true, isBounded: false, read: (_from, signal) => this.#changedKeys(signal) };
  }

  connect(signal) {
    return this.#request(signal, () => {});
  }

  async get(keys, signal, times) {
    const { store } = this;
    const askedMs = world.nowMs;
    const names = keys.map((key) => splitKey(key)[0]);
    this.#checkLoad(names, signal);
    const read = () => {
      const mark = store.mark(names);
      store.tempt(names[0]);
      return mark;
    };
    const mark = await this.#request(signal, read).finally(() => this.#underWay.delete(signal));
    const refused = store.weather.spell?.kind === "partial" ? world.random.some(names) : [];
    for (const name of refused) mark.delete(name);
    for (const name of signal.aborted ? [] : names)
      this.dealings.reads.get(name).push({ askedMs, deliveredMs: world.nowMs, count: mark.get(name) });
    world.note(`${store.name} answers for ${[...mark.keys()]}${signal.aborted ? ", too late" : ""}`);
    const isPartial = times !== undefined && world.random.chance(0.5);
    const texts = [...mark].flatMap(([name, count]) =>
      this.#textsOf(name, count, isPartial ? times[names.indexOf(name)] : undefined),
    );
    const fault = new RecordError("lookup-failed", "The store refuses this key.");
    return {
      rows: this.#rowsOf(texts),
      isPartial,
      refused: new Map(refused.map((name) => [createKey([name]), fault])),
    };
  }

  /** While the store is hollow, a scan finds next to nothing, as in an export that was cut off. */
  async *scan(signal) {
    const { store } = this;
    const beganMs = world.nowMs;
    const mark = await this.#request(signal, () => store.mark());
    if (store.weather.spell?.kind === "hollow") for (const name of [...mark.keys()].slice(2)) mark.set(name, 1);
    const all = [...mark].flatMap(([name, count]) => this.#textsOf(name, count));
    const [rows, pageRows] = [all.length, Math.ceil(all.length / world.random.int(1, 3))];
    while (all.length > 0) {
      yield this.#rowsOf(all.splice(0, pageRows));
      await this.#request(signal, () => {});
      if (store.weather.spell?.kind === "partial" && world.random.chance(0.5))
        throw new Error("the cursor has expired");
    }
    if (!signal.aborted) this.dealings.scans.push({ beganMs, endedMs: world.nowMs, mark, rows });
    world.note(`${store.name} has been scanned, with ${rows} rows`);
  }

  async put(rows, signal) {
    const texts = rows.map(({ json }) => String(json));
    await this.#request(signal, () => texts.map((value) => this.store.traits.onPut({ host: this.host, value })));
    return new Map();
  }

  async close() {}

  /** There and back. Like some drivers, it takes no notice of its signal. */
  async #request(signal, act) {
    const { weather } = this.store;
    const { random } = world;
    const leg = async () => {
      await new Promise((resolve) => this.host.after(weather.latencyMs() / 2, resolve, { isBackground: true }));
      const kind = weather.spell?.kind;
      if (kind === "hanging") await new Promise((_, reject) => random.chance(0.5) && onAbort(signal, reject));
      if (kind !== "down" && !(kind === "flaky" && random.chance(0.3))) return;
      world.note(`${this.store.name} fails`);
      throw new RequestError("it is down", random.pick([{}, {}, { isLasting: true }, { retryAfterMs: 300 }]));
    };
    await leg();
    const result = act();
    await leg();
    return result;
  }

  #checkLoad(names, signal) {
    const { concurrency, batchSize, timeout } = this.store.traits.requests;
    const count = [...this.#underWay.add(signal)].filter(({ aborted }) => !aborted).length;
    // A probe that hangs gives up its slot.
    const most =
      concurrency + Number(wasBad([this.store.weather, this.host.weather], world.nowMs - timeout, world.nowMs));
    world.check(count <= most, () => `${this.description} has ${count} requests at once.`);
    const isFit = new Set(names).size === names.length && names.length <= batchSize;
    world.check(isFit, () => `${this.description} is asked for ${names}.`);
  }

  /** With times, only the version in force at each, and the next. */
  #textsOf(name, count, times) {
    if (!this.store.traits.hasVersions) return this.store.rowsAt(name, count).map(({ text }) => text);
    const versions = this.store.revisions.get(name).slice(1, count);
    const isNeeded = (i) => (timeMs) => [0, 1].includes(i - versions.findLastIndex(({ fromMs }) => fromMs <= timeMs));
    return versions.filter((_, i) => times?.some(isNeeded(i)) ?? true).flatMap(({ records }) => records);
  }

  #rowsOf(texts) {
    return this.normalizer.shapeValues(texts, { locate: () => "a row" });
  }

  async *#changedKeys(signal) {
    const { store, host, dealings } = this;
    const changed = [];
    let wake = () => {};
    const later = (delayMs, action) => host.after(delayMs, action, { isBackground: true });
    const listener = (name) => changed.push(name) && later(store.weather.latencyMs() / 4, () => wake());
    const pause = (delayMs) => new Promise((resolve) => later(delayMs, resolve));
    try {
      await pause(store.weather.latencyMs());
      for (let isFirst = true; !signal.aborted; isFirst = false) {
        const kind = store.weather.spell?.kind;
        if (kind === "hanging") await pause(SILENCE_MS);
        if (kind === "hanging" || kind === "down") throw new Error("the connection is lost");
        if (isFirst) {
          store.listeners.add(listener);
          dealings.feedChanges.push({ atMs: world.nowMs, isUp: true });
          yield { kind: "caughtUp" };
        }
        const names = changed.splice(0);
        if (names.length > 0) {
          dealings.invalidations.push({ atMs: world.nowMs, names });
          yield { kind: "items", partition: "0", items: names.map((name) => createKey([name])) };
        }
        await new Promise((resolve) => {
          wake = resolve;
          later(500, resolve);
        });
      }
    } finally {
      store.listeners.delete(listener);
      dealings.feedChanges.push({ atMs: world.nowMs, isUp: false });
    }
  }
}

function onAbort(signal, reject) {
  if (signal.aborted) reject(signal.reason);
  else signal.addEventListener("abort", () => reject(signal.reason));
}
